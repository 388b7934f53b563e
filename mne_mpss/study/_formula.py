"""From a table and a formula to the terms that are tested."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import listing
from ..connectome._test import Term
from ..stats._permutation import can_estimate

if TYPE_CHECKING:
    from pandas import DataFrame
    from patsy import DesignInfo


def match_rows(table: object, names: Sequence[str], by_key: bool) -> "DataFrame":
    """Return each person's row: by name if the people and the table have names, else in order."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas.DataFrame, got {type(table).__name__}.")
    labels = pd.Index(table.get("participant_id", table.index)).astype(str)
    if by_key and (labels.isin(names).any() or "participant_id" in table):
        if odd := [name for name in names if np.sum(labels == name) != 1]:
            raise ValueError(
                f"table must have one row for each person, and has none or several for "
                f"{listing(odd)}. Its rows are named {listing(labels.tolist())}."
            )
        return table.set_axis(labels).loc[list(names)]
    if len(table) != len(names):
        raise ValueError(
            f"table has {len(table)} rows for {len(names)} connectomes. Give a row for each "
            "person, in the same order."
        )
    return table.set_axis(list(names))


def read_terms(formula: object, table: "DataFrame") -> dict[str, tuple[Term, np.ndarray]]:
    """Return each term with the others before it, and each person's level or value in it."""
    matrix, info = _design(formula, table)
    terms = {}
    for name, columns in info.term_name_slices.items():
        if columns.start == columns.stop:
            raise ValueError(f"{name} does not vary among these people. Drop it from the formula.")
        for column in range(columns.start, columns.stop) if name != "Intercept" else ():
            key = name if columns.stop - columns.start == 1 else info.column_names[column]
            design = np.column_stack([np.delete(matrix, column, axis=1), matrix[:, column]])
            if not can_estimate(design):
                raise ValueError(
                    f"The effect of {key} cannot be estimated from these {len(table)} people: "
                    "some term does not vary, follows from the others, or rests on one person. "
                    "Drop a term from the formula, or add people."
                )
            contrast, levels = _contrast(info, name, matrix[:, columns], column - columns.start)
            others = [other for other in info.term_names if other not in (name, "Intercept")]
            terms[key] = (
                Term(design, contrast or f"slope on {info.column_names[column]}", others),
                levels,
            )
    return terms


def _design(formula: object, table: "DataFrame") -> tuple[np.ndarray, "DesignInfo"]:
    import patsy

    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "group + age", got {formula!r}.')
    try:
        model = patsy.ModelDesc.from_formula(formula)
        if model.lhs_termlist or patsy.INTERCEPT not in model.rhs_termlist:
            raise ValueError(
                f'formula must list only the predictors, as in "group + age", got {formula!r}. '
                "The measure is its left side, and the model always has an intercept."
            )
        if len(model.rhs_termlist) < 2:
            raise ValueError('formula names no predictor. Write one such as "group + age".')
        # A column is looked up and not evaluated, so that it may be called "class".
        terms = [
            patsy.Term([patsy.LookupFactor(f.code) if f.code in table else f for f in term.factors])
            for term in model.rhs_termlist
        ]
        columns = {name: _plain(column) for name, column in table.items()}
        found = patsy.dmatrix(
            patsy.ModelDesc([], terms),
            table.iloc[:, :0].assign(**{str(name): each for name, each in columns.items()}),
            patsy.EvalEnvironment([{"np": np}]),
            return_type="dataframe",
        )
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula!r} does not fit the table: {error.message}. The columns are "
            f"{listing(list(map(str, table)), 20)}."
        ) from None
    is_whole = table.index.isin(found.index[np.isfinite(found).all(axis=1)])
    if not is_whole.all():
        gaps = table[~is_whole].isna().any()
        named = [str(name) for name in gaps.index[gaps] if str(name) in formula] or [formula]
        raise ValueError(
            f"A value of {', '.join(named)} is missing for {listing(table.index[~is_whole])}. "
            "Fill it in, or leave those people out."
        )
    return found.to_numpy(), found.design_info


def _plain(column: object) -> object:
    """Drop categories that nobody has, and pandas's own missing values, which patsy cannot read."""
    import pandas as pd

    assert isinstance(column, pd.Series)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind in "iuf":
        return column.astype(float) if column.hasnans else column.astype(column.to_numpy().dtype)
    return column.astype(object).where(column.notna(), None)


def _contrast(
    info: "DesignInfo", name: str, columns: np.ndarray, index: int
) -> tuple[str | None, np.ndarray]:
    """Name a level against its reference, with each person's level; or give the regressor."""
    (term,) = (term for term in info.terms if term.name() == name)
    factor = info.factor_infos[term.factors[0]]
    if len(term.factors) == 1 and factor.type == "categorical":
        coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        if np.isin(coding, (0, 1)).all() and coding.sum() == len(coding) - 1:
            levels = np.array([str(level) for level in factor.categories])
            if levels.tolist() == ["False", "True"]:
                levels = np.array([f"not {name}", name])
            own = levels[(columns[:, np.newaxis] == coding).all(axis=2).argmax(axis=1)]
            return f"{levels[coding[:, index].argmax()]} - {levels[coding.sum(1).argmin()]}", own
    return None, columns[:, index]
