"""The New York head, and the benchmark file of Haufe and Ewald."""
