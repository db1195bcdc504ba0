"""Which listed beacon each row of a log is about.

A whole iBeacon or Eddystone identity counts first, then an id, an address or a name, and last a
part of an identity, such as the minor alone.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from covbsm_io.tables.beacon_list import NOT_LISTED, SEVERAL, BeaconList, is_address
from covbsm_io.tables.identities import (
    EDDYSTONE,
    IBEACON,
    describe,
    identity_parts,
    is_packet_heading,
    one_spelling,
    part_in_heading,
)
from covbsm_io.tables.table import split_heading
from covbsm_utils.building.sites import canonical_id
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Bools, Ints
from covbsm_utils.text import format_list

# Where the list has only minors, one UUID and major must account for this share of its beacons
# before others with the same minors are taken for a neighbour's.
_MOST = 0.75


@dataclass(frozen=True)
class Named:
    """The id for each row of a log, or the log's own name for a beacon that is not listed.

    `how` says which columns were compared, and is empty if no row is of a listed beacon.
    """

    beacon: pd.Categorical
    how: list[str]
    doubts: list[str]


@dataclass(frozen=True)
class _Match:
    """One way to match: the list's row for each of the log's labels, and whom it could find."""

    rows: Ints
    findable: Bools
    how: str
    kind: str  # "identity", "part", "address", "name" or "number"
    doubts: list[str] = field(default_factory=list)
    problem: str = ""


def name_beacons(columns: dict[str, pd.Categorical], listed: BeaconList) -> Named:
    """Match a log's rows with the list. `columns` are the log's texts by heading, best first."""
    labels, label_of_row = _distinct_rows(columns)
    counts, parts = np.bincount(label_of_row), identity_parts(labels)
    by_parts = [_by_parts(parts, scheme, counts, listed) for scheme in (IBEACON, EDDYSTONE)]
    # One UUID or namespace is shared by many beacons, unless nothing else tells them apart.
    has_last_part = any((parts[p].any() and listed.parts[p].any()) for p in ("minor", "instance"))
    skipped = {"major", "minor", "instance", *(("uuid", "namespace") if has_last_part else ())}
    by_name = [
        _by_name(labels[heading], counts, listed)
        for heading in labels
        if part_in_heading(heading) not in skipped and not is_packet_heading(heading)
    ]
    matches = [match for match in (*by_name, *by_parts) if match]
    best = max((_score(match.rows, counts) for match in matches), default=0.0)
    matches.sort(key=lambda m: (m.kind != "identity", _score(m.rows, counts) < 0.7 * best))

    rows, settled = np.full(len(labels), NOT_LISTED), np.zeros(len(listed.ids), bool)
    how: list[str] = []
    doubts = []
    for match in matches:
        if match.kind == "number" and how:
            continue
        found = match.rows >= 0
        disputed = found & (rows >= 0) & (rows != match.rows)
        if match.kind == "address" and disputed.any():
            beacons = format_list(listed.ids[row] for row in np.unique(rows[disputed]))
            doubts.append(
                f"for {beacons}, {how[0]} gives one beacon and {match.how} gives another. "
                "The first was used. Check these rows of the list."
            )
        new = found & (rows < 0) & (~settled[match.rows.clip(0)] | (match.kind == "address"))
        if new.any():
            rows[new] = match.rows[new]
            settled |= match.findable
            how.append(match.how)
            doubts += match.doubts
    _tie_by_address(rows, labels, parts)
    for match in matches:
        if match.problem and ((match.rows == SEVERAL) & (rows < 0)).any():
            raise InputError(match.problem)
    names = _names_for_survey(rows, labels, parts, listed)
    return Named(pd.Categorical(names).take(label_of_row), how, doubts)


def _tie_by_address(rows: Ints, labels: pd.DataFrame, parts: pd.DataFrame) -> None:
    """Give a packet without an identity, such as telemetry, to the beacon that has its address.

    The log's other rows say which that is. Changes `rows`.
    """
    is_nameless = ((parts["minor"] == "") & (parts["instance"] == "")).to_numpy()
    for heading, names in labels.items():
        if not (part_in_heading(heading) or is_packet_heading(heading)):
            is_known = (rows >= 0) & names.map(is_address).to_numpy(bool)
            senders = pd.Series(rows[is_known]).groupby(names[is_known].to_numpy())
            tied = names.map(senders.first()[senders.nunique() == 1]).to_numpy(float)
            is_new = (rows < 0) & is_nameless & ~np.isnan(tied)
            rows[is_new] = tied[is_new]


def _distinct_rows(columns: dict[str, pd.Categorical]) -> tuple[pd.DataFrame, Ints]:
    """The different rows among these columns, and which of them each row is."""
    number: Ints = np.zeros(1, np.int64)
    for column in columns.values():
        number = pd.factorize(number * len(column.categories) + column.codes)[0]
    example = np.empty(number.max() + 1, int)
    example[number] = np.arange(len(number))
    texts = {heading: np.asarray(column[example], object) for heading, column in columns.items()}
    return pd.DataFrame(texts, dtype=object), number


def _score(rows: Ints, counts: Ints) -> float:
    """High for many readings of many beacons: low for a row counter, and for a constant."""
    return float(np.sqrt(np.bincount(rows[rows >= 0], counts[rows >= 0])).sum())


def _by_name(names: pd.Series, counts: Ints, listed: BeaconList) -> _Match | None:
    """Match one column of the log with the column of the list that fits it best."""
    codes, distinct = pd.factorize(names)
    found = {heading: rows[codes] for heading, rows in listed.rows_of(distinct).items()}
    is_number = np.array([one_spelling("minor", name).isdigit() for name in distinct])[codes]
    addresses = np.array([is_address(name) for name in distinct])[codes]
    heading, doubts = _best_column(str(names.name), found, counts)
    rows = found[heading].copy()
    for other in found.values():
        # An address or a word means the same in any column. A number does not.
        fill = (rows == NOT_LISTED) & (addresses | ~is_number)
        rows[fill] = other[fill]
    problem = ""
    if (repeated := (rows == SEVERAL) & addresses).any():
        problem = (
            f"Several beacons in the list have the {names.name} "
            f"{format_list(names[repeated].unique())}, and the log has nothing else to tell them "
            "apart. Give each its own address, or log the major and minor too."
        )
    if not (hit := rows >= 0).any() and not problem:
        return None
    kind = "address" if addresses[hit].all() else "number" if is_number[hit].all() else "name"
    how = f"{names.name!r} (the list's {heading})"
    return _Match(rows, listed.names[heading].to_numpy() != "", how, kind, doubts, problem)


def _best_column(wanted: str, found: dict[str, Ints], counts: Ints) -> tuple[str, list[str]]:
    """The list's column that fits the log's column best, and a doubt if another fits as well."""
    scores = {heading: _score(rows, counts) for heading, rows in found.items()}
    close = [heading for heading in found if scores[heading] >= 0.9 * max(scores.values())]
    for heading in close:
        if split_heading(heading)[0] == split_heading(wanted)[0] != "id":
            return heading, []
    first, *others = close
    is_found = found[first] >= 0
    rivals = [h for h in others if (is_found & (found[h] >= 0) & (found[h] != found[first])).any()]
    doubt = (
        f"{wanted!r} fits the list's {first}, and also its {format_list(rivals)}. The {first} was "
        "used. If that is wrong, give the column the same heading in both files."
    )
    return first, [doubt] if rivals else []


def _by_parts(
    parts: pd.DataFrame, scheme: tuple[str, ...], counts: Ints, listed: BeaconList
) -> _Match | None:
    """Match by the parts of one kind of identity. A part that either file lacks fits anything."""
    *leading, last = scheme
    heard, known = parts[list(scheme)], listed.parts[list(scheme)].copy()
    if not heard[last].any():
        return None
    doubts: list[str] = []
    source = ""
    if not known[last].any():
        source, doubts = _column_of_last_part(heard[last], counts, listed)
        known[last] = [one_spelling(last, name) for name in listed.names[source]]
    candidates = known.groupby(last).indices
    known_parts = known.to_numpy()

    def row_of(identity: tuple[str, ...]) -> int:
        fits = [
            row
            for row in candidates.get(identity[-1], [])
            if all(a == b or not (a and b) for a, b in zip(identity, known_parts[row], strict=True))
        ]
        return NOT_LISTED if not fits or not identity[-1] else SEVERAL if fits[1:] else fits[0]

    rows = np.array([row_of(identity) for identity in heard.itertuples(index=False)])
    if (rows == NOT_LISTED).all():
        return None
    problem = ""
    if (rows == SEVERAL).any():
        example = heard[rows == SEVERAL].iloc[0]
        lacking = format_list(part for part in leading if not example[part])
        remedy = f"Log the {lacking} too" if lacking else "Correct the list"
        problem = (
            f"{describe(example)} fits several beacons in the list. {remedy}, or give each "
            f"beacon its own {last}."
        )
    elif unlisted := [part for part in leading if not known[part].iloc[rows[rows >= 0]].all()]:
        problem = _drop_neighbours(rows, heard[[*unlisted, last]], known[last].ne("").sum(), doubts)
    shared = [part for part in scheme if heard[part].any() and known[part].any()]
    how = format_list(shared) + (f" (the list's {source})" if source else "")
    kind = "identity" if len(shared) == len(scheme) else "part"
    return _Match(rows, known[last].to_numpy() != "", how, kind, doubts, problem)


def _column_of_last_part(
    heard: pd.Series, counts: Ints, listed: BeaconList
) -> tuple[str, list[str]]:
    """For a list without minors or instances: which of its columns holds them instead."""
    part, found = str(heard.name), {}
    for heading, names in listed.names.items():
        if not part_in_heading(heading):
            row_of = {one_spelling(part, name): row for row, name in enumerate(names) if name}
            found[heading] = np.array([row_of.get(text, NOT_LISTED) for text in heard])
    heading, doubts = _best_column(part, found, counts)
    if heading != "id":
        doubts.append(
            f"the list has no column {part}, so its column {heading!r} was taken for it. "
            f"If that is wrong, add the column {part}."
        )
    return heading, doubts


def _drop_neighbours(rows: Ints, heard: pd.DataFrame, listed: int, doubts: list[str]) -> str:
    """Where several senders fit one beacon, keep those with the usual UUID and major.

    `heard` has the parts that the list lacks, and the last part.
    Changes `rows` and adds to `doubts`. Returns the problem if the senders cannot be told apart.
    """
    *leading, last = heard.columns
    found = heard[rows >= 0].assign(row=rows[rows >= 0])
    group = found[leading].apply(describe, axis=1)
    # A row that has only the last part could be from any of them.
    found, group = found[group != ""], group[group != ""]
    group_number = found.groupby(leading).ngroup()
    sizes = found.groupby(group_number)["row"].nunique().sort_values(ascending=False, kind="stable")
    if len(sizes) < 2:
        return ""
    is_usual = group_number == sizes.index[0]
    is_clear = sizes.iloc[0] >= _MOST * listed and sizes.iloc[0] > sizes.iloc[1]
    is_shared = group_number.groupby(found["row"]).transform("nunique") > 1
    remedy = f"Add the columns {format_list(heard.columns)} to the list of beacons."
    if is_shared.any() and not is_clear:
        rows[found.index[is_shared]] = SEVERAL
        return (
            f"The log has beacons with the same {last} under {format_list(group.unique())}, and "
            f"the list does not say which are yours. {remedy}"
        )
    if is_shared.any():
        others = group_number.isin(group_number[is_shared]) & ~is_usual
        rows[found.index[others]] = NOT_LISTED
        doubts.append(
            f"beacons with {format_list(group[others].unique())} have the same {last} as yours. "
            f"They were taken for a neighbour's, and left out. {remedy}"
        )
    elif is_clear or found[leading[0]].nunique() > 1:
        doubts.append(
            f"most beacons have {group[is_usual].iloc[0]}. Those with "
            f"{format_list(group[~is_usual].unique())} were matched by their {last} alone, and may "
            f"be a neighbour's. {remedy}"
        )
    return ""


def _names_for_survey(
    rows: Ints, labels: pd.DataFrame, parts: pd.DataFrame, listed: BeaconList
) -> list[str | None]:
    """Each label's id. Others keep a name that no listed beacon has, for the survey to count."""
    taken = set(map(canonical_id, listed.ids))
    names: list[str | None] = []
    labels = labels[sorted(labels, key=is_packet_heading)]  # An address says more than a packet.
    for row, texts, identity in zip(rows, labels.to_numpy(), parts.to_dict("records"), strict=True):
        if row >= 0:
            names.append(listed.ids[row])
            continue
        name = next(filter(None, texts), None)
        if identity["instance"] or (identity["minor"] and (identity["uuid"] or len(texts) > 1)):
            name = describe(identity)
        names.append(f"{name} (not listed)" if name and canonical_id(name) in taken else name)
    return names
