"""From a table and a formula to the terms that are tested."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from keyword import iskeyword
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.tables import MISSING
from ..connectome._test import Term
from ..stats._permutation import can_estimate
from ._people import check_order

if TYPE_CHECKING:
    from pandas import DataFrame, Series
    from patsy import DesignInfo

_INITIALS = {"male": "m", "female": "f", "left": "l", "right": "r"}  # which BIDS allows for both


def match_rows(table: Any, people: Mapping[str, object], by_key: bool) -> "DataFrame":
    """Return each person's row: by name if the people have names, and else in order."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas.DataFrame, got {type(table).__name__}.")
    table, names = table.rename(columns=str), list(people)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise ValueError(f"table has several columns named {listing(twice)}. Rename them.")
    labels = pd.Index(table.get("participant_id", table.index)).astype(str)
    table = table.apply(_as_meant) if table.size else table
    if by_key:
        if odd := [name for name in names if np.sum(labels == name) != 1]:
            raise ValueError(
                f"The names do not match: table has no row, or several, for {listing(odd)}. Its "
                f"rows are named {listing(labels.tolist())}. Put the same names in its index, or "
                "in a column participant_id."
            )
        return table.set_axis(labels).loc[names]
    if len(table) != len(names):
        raise ValueError(
            f"table has {len(table)} rows for {len(names)} connectomes. Give a row for each "
            "person, in the same order."
        )
    check_order(people.values(), labels, "The files and the rows of table")
    return table.set_axis(names)


def one_spelling(name: object, cells: list) -> list:
    """Replace each text of a column by the commonest that means the same, as M, m and male do."""
    commonest: dict[str, str] = {}
    meant = {
        cell: commonest.setdefault(_INITIALS.get(key := cell.strip().casefold(), key), cell)
        for cell, _ in Counter(sorted(c for c in cells if isinstance(c, str))).most_common()
    }
    if changed := [f"{cell!r} as {usual!r}" for cell, usual in meant.items() if cell != usual]:
        warn(f"The column {name} was read with {', '.join(changed)}. If those differ, rename one.")
    return [meant.get(cell, cell) for cell in cells]


def _as_meant(column: "Series") -> "Series":
    """Read words such as n/a as missing, and as numbers what only those words made text."""
    import pandas as pd

    is_gap = np.array([isinstance(c, str) and c.strip().casefold() in MISSING for c in column])
    if not is_gap.any():
        return column.infer_objects()
    column = column.mask(is_gap)
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    is_text = isinstance(column.dtype, pd.CategoricalDtype) or numbers.count() < column.count()
    return column if is_text else numbers


def read_terms(formula: object, table: "DataFrame") -> dict[str, tuple[Term, np.ndarray]]:
    """Return each term with the others before it, and each person's level or value in it."""
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "group + age", got {formula!r}.')
    code, aliases = _with_aliases(formula, table.columns)

    def spelled(text: str) -> str:
        return re.sub(r"\w+", lambda word: aliases.get(word[0], word[0]), text)

    plain, matrix, info, centred = _design(formula, code, aliases, table)
    terms = {}
    for term, columns in list(info.term_slices.items())[1:]:
        name = spelled(term.name())
        if columns.start == columns.stop:
            raise ValueError(f"{name} does not vary among these people. Drop it from the formula.")
        others = [spelled(other.name()) for other in info.terms[1:] if other != term]
        for column in range(columns.start, columns.stop):
            own = spelled(info.column_names[column])
            key = name if columns.stop - columns.start == 1 else own
            design = np.column_stack([np.delete(matrix, column, axis=1), matrix[:, column]])
            if not can_estimate(design):
                raise ValueError(
                    f"The effect of {key} cannot be estimated from these {len(table)} people: "
                    "some term does not vary, follows from the others, or rests on one person. "
                    "Drop a term from the formula, or add people."
                )
            contrast, levels = _contrast(
                info, term, name, plain[:, columns], column - columns.start
            )
            contrast = (contrast or f"slope on {own}") + spelled(_where(info, term, centred))
            terms[key] = Term(design, contrast, others), levels
    return terms


def _with_aliases(formula: str, columns: Iterable[str]) -> tuple[str, dict[str, str]]:
    """Put a plain word for each column's name that patsy would take apart, or run."""
    odd = [
        name
        for name in sorted(columns, key=len, reverse=True)
        if name.strip() and (not name.isidentifier() or iskeyword(name) or name == "Intercept")
    ]
    words = {name: f"column_{index}_" for index, name in enumerate(odd)}
    if odd:
        names = "|".join(map(re.escape, odd))
        pattern = rf"""(?<![\w.'"])(?:{names})(?![\w.'"(])"""
        formula = re.sub(pattern, lambda found: words[found[0]], formula)
    return formula, {word: name for name, word in words.items()}


def _design(
    formula: str, code: str, aliases: dict[str, str], table: "DataFrame"
) -> tuple[np.ndarray, np.ndarray, "DesignInfo", set]:
    """Return the regressors, the same with interactions centred, and which factors that changed."""
    import patsy

    def mentions(text: str) -> list[str]:
        words = (
            quoted or word for quoted, word in re.findall(r"""Q\(['"](.*?)['"]\)|(\w+)""", text)
        )
        return [name for word in dict.fromkeys(words) if (name := aliases.get(word, word)) in table]

    named = mentions(code)
    if (is_gap := table[named].isna()).any(axis=None):
        raise ValueError(
            f"A value of {', '.join(is_gap.columns[is_gap.any()])} is missing for "
            f"{listing(table.index[is_gap.any(axis=1)])}. Fill it in, or leave those people out."
        )
    columns = {name: _plain(table[name]) for name in named}
    columns |= {word: columns[name] for word, name in aliases.items() if name in columns}
    evaluate = partial(
        patsy.dmatrix, data=columns, eval_env=patsy.EvalEnvironment([{"np": np}]), NA_action="raise"
    )
    try:
        model = patsy.ModelDesc.from_formula(code)
        terms = model.rhs_termlist
        if model.lhs_termlist or patsy.INTERCEPT not in terms:
            raise ValueError(
                f'formula must list only the predictors, as in "group + age", got {formula!r}. '
                "The measure is its left side, and the model always has an intercept."
            )
        if len(terms) < 2:
            raise ValueError('formula names no predictor. Write one such as "group + age".')
        if lost := set(named) - set(mentions(" ".join(term.name() for term in terms))):
            raise ValueError(
                f"In {formula!r}, the minus takes {listing(sorted(lost))} out of the model. To "
                "test a difference, make it a column, or write I(a - b)."
            )
        plain = evaluate(model)
        # Beside an interaction, a term holds where the other factor is zero: so make that its mean.
        centred = {
            factor
            for factor, about in plain.design_info.factor_infos.items()
            if about.type == "numerical"
            and (rests := [set(t.factors) - {factor} for t in terms if factor in t.factors])
            and any(rests)
            and all(patsy.Term(rest) in terms for rest in rests)
        }
        swap = {factor: patsy.EvalFactor(f"center({factor.code})") for factor in centred}
        terms = [patsy.Term([swap.get(each, each) for each in term.factors]) for term in terms]
        matrix = np.asarray(evaluate(patsy.ModelDesc([], terms)))
    except patsy.PatsyError as error:
        raise ValueError(
            f"The formula {formula!r} does not fit the table: {error.message}. The columns are "
            f"{listing(list(table), 20)}."
        ) from None
    if not (is_whole := np.isfinite(plain).all(axis=1)).all():
        raise ValueError(
            f"A value of {formula} is missing for {listing(table.index[~is_whole])}. "
            "Fill it in, or leave those people out."
        )
    return np.asarray(plain), matrix, plain.design_info, centred


def _plain(column: "Series") -> "Series":
    """Drop categories that nobody has, join spellings, and take types that patsy can read."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind in "iuf":
        return column.astype(column.to_numpy().dtype)
    return pd.Series(one_spelling(column.name, column.tolist()), column.index, object)


def _where(info: "DesignInfo", term: Any, centred: set) -> str:
    """Say at which values of the other factors a term holds, if it depends on them."""
    places = {}
    for other in info.terms:
        for factor in other.factors if set(term.factors) < set(other.factors) else ():
            about, name = info.factor_infos[factor], factor.name()
            if factor in term.factors:
                continue
            places[name] = f"the mean {name}" if factor in centred else f"{name} 0"
            if about.type == "categorical":
                coding = info.term_codings[other][-1].contrast_matrices[factor].matrix
                base = [about.categories[row] for row in np.flatnonzero(~coding.any(axis=1))]
                places[name] = f"{name} {base[0]}" if base else f"the mean over {name}"
    # So does a slope beside a power of the same column.
    for other in info.terms:
        is_alone = len(term.factors) == len(other.factors) == 1 and other != term
        if is_alone and re.search(rf"\b{re.escape(term.name())}\b", other.name()):
            places[other.name()] = f"a fixed {other.name()}, so not the overall slope"
    return f", at {' and '.join(places.values())}" if places else ""


def _contrast(
    info: "DesignInfo", term: Any, name: str, columns: np.ndarray, index: int
) -> tuple[str | None, np.ndarray]:
    """Name a level against its reference, with each person's level; or give the regressor."""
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
