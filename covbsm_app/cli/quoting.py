"""The options of 'covbsm plan' for a quote: identities, price, spare stock and battery."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from covbsm_app.report.quote import Quote


def add_quote_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("identities and the bill of materials").add_argument
    add("--uuid", help="the iBeacon UUID for the new beacons (default: any one will do)")
    add(
        "--major",
        type=int,
        metavar="N",
        help="their iBeacon major; in a building that of the lowest floor, and one more for each "
        "above (default: 1). The minor is a beacon's number on the map",
    )
    add("--price", type=float, metavar="AMOUNT", help="the unit price of a beacon, for the cost")
    add(
        "--spare-stock",
        type=float,
        metavar="F",
        help="how many more beacons to buy for the shelf, as a share of the new (default: 0.1)",
    )
    add(
        "--battery",
        dest="battery_mah",
        type=float,
        metavar="MAH",
        help="a battery's capacity in mAh, for its life (default: 1000, a CR2477 cell)",
    )


def load_quote(options: argparse.Namespace) -> "Quote":
    from covbsm_app.report.quote import Quote

    given = {field.name: getattr(options, field.name) for field in fields(Quote)}
    return Quote(**{name: value for name, value in given.items() if value is not None})
