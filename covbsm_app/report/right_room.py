"""How often the room is right, and what would change that: for the terminal and for the reports.

`noun` is what the reader calls a beacon.
"""

from collections.abc import Mapping

from covbsm_app.report import html
from covbsm_utils.localization.which_room import with_level
from covbsm_utils.planning.advice import right_room_by_estimator
from covbsm_utils.planning.deployment import Deployment, building_result_of
from covbsm_utils.plots.rooms import plot_room_curve
from covbsm_utils.text import format_list, format_percent

ESTIMATOR_NAMES = {
    "posterior_mean": "our estimator",
    "nearest": "the nearest {}",
    "centroid": "the centroid",
}
_MOST_ROOMS = 40


def is_for_rooms(deployment: Deployment) -> bool:
    return deployment.method == "rooms" or bool(deployment.settings["right_room"])


def right_room_sentences(deployment: Deployment, noun: str) -> list[str]:
    """The share, beside that of common sense and of the other estimators."""
    if (share := deployment.right_room) is None:
        return []
    settings, simple = deployment.settings, deployment.one_per_room
    names = {key: name.format(noun) for key, name in ESTIMATOR_NAMES.items()}
    others = right_room_by_estimator(building_result_of(deployment)).items()
    others_text = (
        f"{names[key]} gives {own:.0%}" for key, own in others if key != settings["estimator"]
    )
    return [
        f"Simulated, {names[settings['estimator']]} puts "
        f"{format_percent(share, settings['right_room'] or 0)} of single scans in the right room.",
        f"One {noun} in each room, {len(simple.beacons)} in all, gives {simple.right_room:.1%}.",
        f"With the same {noun}s, {format_list(others_text)}. To plan for one, give --estimator.",
    ]


def room_rows(deployment: Deployment) -> list[tuple[str, str, str]]:
    """Each wanted room, how often it is right, and what it is taken for; the worst first."""
    shares = deployment.room_shares.query("weight > 0").sort_values("right_room", kind="stable")
    return [
        (
            with_level(row["room"], row.get("level", "")),
            f"{row['right_room']:.0%}",
            row["taken_for"],
        )
        for _, row in shares.iterrows()
    ]


def change_sentences(deployment: Deployment, noun: str, names: Mapping[str, str]) -> list[str]:
    """A sentence for each row of `Deployment.advice`. `names` replace the ids."""
    sentences, has_rooms = [], deployment.right_room is not None
    for _, row in deployment.advice.iterrows():
        name, level = names.get(row["id"], row["id"]), row.get("level", "")
        room = with_level(row["room"], level) or level
        place = f"{room} at {row['x']:z.1f}, {row['y']:z.1f}".removeprefix(" at ")
        gain = (
            f"{100 * row['gain']:+z.1f} points" if has_rooms else f"{-row['gain']:+z.2f} m of error"
        )
        sentences.append(
            {
                "add": f"The new {noun} {name} goes to {place}: {gain}.",
                "move": f"{name} would do better in {place}: {gain}.",
                "remove": f"{name} is not needed: without it, {gain}.",
            }[row["action"]]
        )
    is_there = deployment.installed or deployment.method == "given"
    if has_rooms and is_there and set(deployment.advice["action"]) <= {"add"}:
        sentences.append(f"Every installed {noun} is needed, and moving one gains under a point.")
    return sentences


def changes_section(deployment: Deployment, noun: str, names: Mapping[str, str]) -> str:
    sentences = change_sentences(deployment, noun, names)
    return html.section("What to change", *map(html.paragraph, sentences)) if sentences else ""


def right_room_section(deployment: Deployment, noun: str) -> str:
    if deployment.right_room is None:
        return ""
    rows, header = room_rows(deployment), ["Room", "Right", "Most often taken for"]
    parts = [*map(html.paragraph, right_room_sentences(deployment, noun))]
    if deployment.room_curve is not None:
        curve = plot_room_curve(deployment, f"{noun}s")
        parts.append(html.picture(curve, f"The right room against the number of {noun}s"))
    parts += [html.paragraph(f"The {_MOST_ROOMS} worst rooms:")] * (len(rows) > _MOST_ROOMS)
    return html.section(
        "The right room",
        *parts,
        html.table("right_room", rows[:_MOST_ROOMS], header, [1]),
        html.paragraph(
            f"A scan is one reading for each {noun}, with the phone anywhere in a room, even "
            "beside a wall. Averaging several scans does better."
        ),
    )
