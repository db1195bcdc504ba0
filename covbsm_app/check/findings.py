"""A checkup and its advice in sentences, which the terminal and the report share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from covbsm_app.check.advice import Advice
from covbsm_app.check.beacon_states import DEAD, MISPLACED, UNCHECKED
from covbsm_app.check.checkup import Checkup
from covbsm_app.check.floor_checkup import UNCALIBRATED, FloorCheckup, Installation
from covbsm_utils.building.floors import floors_of
from covbsm_utils.building.mounting import room_names
from covbsm_utils.localization.forecast import RANGE_FACTOR
from covbsm_utils.text import format_level, format_list, format_percent


def headline(checkup: Checkup | FloorCheckup) -> str:
    """The verdict on a floor or a building, in one sentence."""
    if isinstance(checkup, Checkup):
        floors, doubted = list(checkup.floors.values()), list(checkup.causes)
    else:
        floors, doubted = [checkup], [""] * bool(checkup.cause)
    states, faulty = checkup.states["state"], len(checkup.faulty)
    verdict = f"{faulty:,} of {len(states):,} beacons need{'s' * (faulty == 1)} attention."
    if doubted:
        where = f" on {format_list(map(format_level, doubted))}" * any(doubted)
        unfit = f"The walk does not fit the list of beacons{where}, so they could not be checked."
        return f"{unfit} {verdict}" if faulty else unfit
    if faulty:
        return verdict
    unchecked = (states == UNCHECKED).sum()
    among = f" among the {len(states) - unchecked:,} checked" if unchecked else ""
    if checkup.misses_target:
        return f"No faulty beacon was found{among}, but a target is not met."
    has_target = any(f.has_plan or f.intent.targets.get("max_error") for f in floors)
    return f"No faulty beacon was found{among}{', and the targets are met' if has_target else ''}."


def faulty_sentence(checkup: Installation) -> str:
    """Every faulty beacon with its floor and its state; "" if there is none."""
    names = [
        f"{row.id} ({row.state}; {_where(row.number, row.level)})"
        for row in checkup.faulty.itertuples()
    ]
    return f"Faulty: {format_list(names, most=len(names))}." if names else ""


def right_floor_sentences(checkup: Checkup) -> Iterator[str]:
    """How often the floor was right, beside the forecast, and what the slabs lose."""
    measured, forecast = checkup.right_floor["calibrated"]
    target = checkup.found.settings["right_floor"]
    scans = "the test survey's scans" if checkup.test else "held-out scans"
    yield (
        f"Measured: {format_percent(measured, target)} of {scans} are put on the right floor. The "
        f"forecast for the whole building is {forecast:.1%}, and the target {100 * target:g}%."
    )
    slabs = checkup.model.summary()["slab_loss_db"].items()
    losses = (f"{loss_db:.0f} dB under {format_level(level)}" for level, loss_db in slabs)
    yield f"The slabs lose {format_list(losses)}."


def calibration_sentence(checkup: FloorCheckup) -> str:
    fit = checkup.model.summary()
    return (
        f"Calibrated on {fit['scans']:,} scans: {fit['power_at_1m_dbm']:.1f} dBm at 1 m, exponent "
        f"{fit['exponent']:.2f}, noise {fit['noise_db']:.1f} dB."
    )


def calibration_details(checkup: FloorCheckup) -> Iterator[str]:
    """The rest of what was fitted, and how well."""
    fit = checkup.model.summary()
    yield (
        f"A beacon with a strong signal is heard in {fit['delivery']:.0%} of scans. At "
        f"{fit['threshold_dbm']:.0f} dBm it is heard half as often."
    )
    yield (
        f"On scans left out of the calibration, the model is off by {fit['held_out_rms_db']:.1f} "
        f"dB (RMS). Without calibration it is off by {fit['uncalibrated_rms_db']:.1f} dB."
    )
    if scales := [f"{name} × {scale:.2f}" for name, scale in fit["wall_scales"].items()]:
        yield f"Wall losses: {', '.join(scales)}."
    if len(devices := [f"{n} {db:+.1f} dB" for n, db in fit["device_offsets_db"].items()]) > 1:
        yield f"Devices: {', '.join(devices)}."


def accuracy_sentences(checkup: FloorCheckup) -> Iterator[str]:
    """The measured error, how it compares with the forecast, and each target that is missed."""
    scans = "the test survey's scans" if checkup.test else "held-out scans"
    yield f"Measured: 75% of {scans} are located within {checkup.measured_m:.2f} m."
    if checkup.unmended_m is not None:
        yield (
            "This and the other figures have the misplaced beacons where they were found. Until "
            f"they or the list are put right, the error is about {checkup.unmended_m:.1f} m."
        )
    if checkup.has_plan:
        measured_m, forecast_m = (
            np.percentile(errors, 75)
            for errors in (checkup.errors[UNCALIBRATED], checkup.forecast_errors)
        )
        low_m, high_m = forecast_m / RANGE_FACTOR, forecast_m * RANGE_FACTOR
        judged = "worse than" if measured_m > high_m else "within"
        yield (
            f"Without the calibration it is {measured_m:.1f} m, which is "
            f"{'better than' if measured_m < low_m else judged} the forecast for this walk: "
            f"{forecast_m:.1f} m, likely between {low_m:.1f} and {high_m:.1f} m."
        )
    settings = checkup.found.settings
    if checkup.misses_error:
        errors_m = {
            "the survey measured": checkup.measured_m,
            "for the whole floor, the model gives": checkup.error_m,
            "with the list as it is, the survey measured": checkup.unmended_m or 0,
        }
        source = max(errors_m, key=errors_m.__getitem__)
        yield (
            f"The error target of {settings['max_error']:g} m is not met: {source} "
            f"{errors_m[source]:.2f} m."
        )
    if checkup.misses_coverage:
        covered = format_percent(checkup.found.coverage, settings["coverage"])
        yield (
            f"The coverage target of {100 * settings['coverage']:g}% is not met: in the calibrated "
            f"model, {covered} of the floor hears at least {settings['k']}."
        )


def faults(checkup: Checkup) -> pd.DataFrame:
    """The faulty beacons: id, level, number, room and state, and a finding and its remedy."""
    rows, plans = [], floors_of(checkup.model.plan)
    for row in checkup.faulty.itertuples():
        room = room_names(plans[row.level], np.array([[row.x, row.y]]))[0]
        if row.state == DEAD:
            finding = f"it was never heard, although the survey passed {row.nearest_m:.1f} m away"
            remedy = "Check that it is there and on, its battery, and its identity in the list."
        elif row.state == MISPLACED:
            best = np.array([[row.best_x, row.best_y]])
            there = _place(row.best_x, row.best_y, room_names(plans[row.best_level], best)[0])
            finding = f"it is listed at {_place(row.x, row.y, '')}, but its readings fit {there}"
            is_here = row.best_level == row.level
            finding += (
                f", {row.moved_m:.0f} m away" if is_here else f" on {format_level(row.best_level)}"
            )
            remedy = "Look for it there. Move it back, or measure where it is and correct the list."
            if row.swapped_with:
                finding += f", so it seems to be swapped with {row.swapped_with}"
                remedy = "Exchange the two, on the wall or in the list."
        else:
            finding = f"it is {-row.offset_db:.0f} dB weaker than the usual beacon"
            remedy = "Check its battery and power setting, and whether something covers it."
        if row.state != DEAD and not checkup.has_plan:
            finding += "; without the plan, that may only be the effect of a wall"
        rows.append((row.id, row.level, row.number, room, row.state, finding, remedy))
    columns = ["id", "level", "number", "room", "state", "finding", "remedy"]
    return pd.DataFrame(rows, columns=columns)


def fault_sentences(faults: pd.DataFrame) -> Iterator[str]:
    """A line for each row of `faults`."""
    for row in faults.itertuples():
        where = _where(row.number, row.level, row.room)
        yield f"Check beacon {row.id}: {row.finding} ({row.state}; {where})."


def advice_sentences(checkup: FloorCheckup, advice: Advice, most_named: int = 8) -> list[str]:
    """What was not checked, and which beacons to add and to remove."""
    if checkup.cause:
        return [f"{checkup.cause} Until that is settled, do not trust the figures."]
    sentences = [
        _unchecked_sentence(checkup),
        _adding_sentence(checkup, advice),
        _removing_sentence(checkup, advice, most_named),
    ]
    return list(filter(None, sentences))


def _unchecked_sentence(checkup: FloorCheckup) -> str:
    """Which beacons the survey says too little about; "" if there are none."""
    ids = format_list(checkup.states["id"][checkup.states["state"] == UNCHECKED], most=4)
    return ids and f"Not checked, since the survey heard them too seldom or from too far: {ids}."


def _adding_sentence(checkup: FloorCheckup, advice: Advice) -> str:
    """Where to add beacons, and what they would bring; "" if there is nothing to say."""
    before, after, new = advice.mended, advice.extended, advice.to_add
    start = "Once the faults are mended, " if len(checkup.faulty) else ""
    if after is None:
        if not advice.is_needed:
            return ""
        lack = "no site is free for one" if checkup.has_plan else "choosing places needs the plan"
        return _sentence(start, f"more beacons are needed, but {lack}.")
    spots = [_place(*place) for place in new[["x", "y", "room"]].to_numpy()]
    if advice.is_from_sites:
        spots = [f"site {name} {spot}" for name, spot in zip(new["id"], spots, strict=True)]
    places = format_list(spots, most=2)
    covered = [f"{each.coverage:.0%}" for each in (before, after)]
    gain = (
        f"In the model, the floor's error then goes from {before.expected_error:.1f} to "
        f"{after.expected_error:.1f} m"
    ) + (", and the coverage from {} to {}.".format(*covered) if len(set(covered)) > 1 else ".")
    if not advice.is_needed:
        text = f"no more beacons are needed. One more would help most at {places}."
        return f"{_sentence(start, text)} {gain}"
    text = f"add {len(new):,} beacon{'s' * (len(new) > 1)}, at {places}."
    if not after.targets_met:
        text = f"a target is out of reach. Lower it or, to come as near as possible, {text}"
    return f"{_sentence(start, text)} {gain}"


def _removing_sentence(checkup: FloorCheckup, advice: Advice, most_named: int) -> str:
    """Which beacons could go, and at what cost."""
    if not advice.could_go:
        return "Keep every beacon."
    count, (before_m, after_m) = len(checkup.states), advice.pruning_errors_m
    kept = count - len(advice.could_go)
    # Beacons that are not sound stay, even those that the error was measured without.
    or_less = " or less" * (kept > len(advice.pruned.beacons))
    return (
        f"Keep {kept:,} of {count:,} beacons: the 75th-percentile error goes from {before_m:.2f} "
        f"to {after_m:.2f} m{or_less}. Can be removed: "
        f"{format_list(advice.could_go, most=most_named)}."
    ) + " Mend the faults and walk again before you do." * bool(len(checkup.faulty))


def _where(number: int, level: str, room: str = "") -> str:
    return ", ".join(filter(None, [level and format_level(level), f"no. {number}", room]))


def _place(x: float, y: float, room: str) -> str:
    inside = "" if not room else f" {room}" if room.startswith("near ") else f" in {room}"
    return f"({x:z.1f}, {y:z.1f}){inside}"


def _sentence(start: str, rest: str) -> str:
    return start + rest if start else rest[0].upper() + rest[1:]
