"""Each part's rows as Markdown."""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

from coco_ros.bench.suite import loop, speed
from coco_ros.bench.tables import SPREAD, duration, format_share, plain, rounded, table

Row = dict[str, Any]


def sum_up(part: str, rows: Sequence[Row]) -> Row:
    """The geometric mean and the least of each ratio, over the problems that have one."""
    ratios = {}
    if part == "learning":
        ratios["learning"] = [row["ratio"] for row in rows]
    if part == "stored":
        ratios = {key: [(row[key] or {}).get("ratio") for row in rows] for key in ("exact", "fast")}
    return {
        key: {"problems": len(known), "geometric_mean": geometric_mean(known), "least": min(known)}
        for key, values in ratios.items()
        if (known := [value for value in values if value])
    }


def as_markdown(part: str, rows: Sequence[Row], limit: float) -> str:
    title, write = {
        "models": ("From file to model", _models),
        "stored": ("Problems with stored cases", _speed),
        "learning": ("What learning buys at equal quality", _learning),
        "drawn": ("Problems with drawn cases", _speed),
        "growth": ("One strategy's solve as the horizon grows", _growth),
        "loop": ("Closed loop", _loop),
    }[part]
    text, notes = write(rows)
    notes = [
        f"{'Learning' if key == 'learning' else f'`{key}`'}, over {total['problems']} of "
        f"{len(rows)} problems: geometric mean {_times(total['geometric_mean'])}, "
        f"least {_times(total['least'])}"
        for key, total in sum_up(part, rows).items()
    ] + notes
    if part in ("stored", "learning", "drawn"):
        notes.append(f"The untrained search had {duration(limit)} for a case")
    if "≥" in text or "≤" in text:
        notes.append("≥ and ≤ mark a median that reached its time limit; means take it as it is")
    listed = "\n".join(f"- {note}." for note in notes)
    return "\n\n".join(filter(None, [f"### {title}", text, listed]))


def _times(ratio: float | None) -> str:
    return "-" if ratio is None else f"{rounded(ratio)}×"


def _size(count: int | None) -> str:
    return "-" if count is None else f"{rounded(count / 1e6)} MB"


def _median(figures: Row | None) -> str:
    return "≥ " * figures["capped"] + duration(figures["median_seconds"]) if figures else "-"


def _ratio(ratio: float | None, slow: Row | None, quick: Row) -> str:
    """A median that touches its time limit only bounds the ratio."""
    if ratio is None or slow is None or (slow["capped"] and quick["capped"]):
        return "-"
    return "≥ " * slow["capped"] + "≤ " * quick["capped"] + _times(ratio)


def _models(rows: Sequence[Row]) -> tuple[str, list[str]]:
    lines = []
    for row in rows:
        cells = ["not recorded", "-", "-", "-"]
        if making := row["making"]:
            minutes = [making["generate_minutes"], making["train_minutes"]]
            cells = [f"{part:.1f} min" for part in (sum(minutes), *minutes)]
            cells.append(_size(making["peak_bytes"]))
        lines.append([plain(row["name"]), *cells])
    return table(["Problem", "In all", "Generate", "Train", "Peak memory"], lines), []


def _speed(rows: Sequence[Row]) -> tuple[str, list[str]]:
    judged = "wrong_claims" in rows[0]["exact"]
    peers = sorted({row["peer"]["name"] for row in rows if row["peer"]})
    heads = ["Problem", "Cases", " or ".join(peers) or "Peer", "Untrained `exact`", "Ratio"]
    heads += ["Proven", "Trained `fast`", "p99", "Ratio", "Solved", "Within 1%"]
    lines, notes = [], []
    for row in rows:
        name, peer, exact, fast = plain(row["name"]), row["peer"], row["exact"], row["fast"]
        cells = [name, str(exact["cases"]), _median(peer), _median(exact)]
        cells += [_ratio(exact["ratio"], peer, exact), format_share(exact["proven"]), _median(fast)]
        if fast:
            cells += [duration(fast["p99_seconds"]), _ratio(fast["ratio"], peer, fast)]
            cells += [format_share(fast["solved"]), format_share(fast["near"])]
        cells += ["-"] * (len(heads) - len(cells))
        if judged:
            cells.append(f"{exact['wrong_claims']}, {fast['wrong_claims'] if fast else '-'}")
        lines.append(cells)
        notes += [f"{name}: {plain(note)}" for note in row["notes"]]
        if peer and peer["name"] == "SCIP":
            notes.append(
                f"{name}: SCIP ran the first {peer['cases']} cases, with "
                f"{duration(speed.SCIP_SECONDS)} for each, and ran out of time on "
                f"{peer['stopped']}; the ratios are on those {peer['cases']}"
            )
        if peer and peer.get("wrong_claims"):
            notes.append(f"{name}: {peer['name']} contradicts {peer['wrong_claims']} stored optima")
    return table(heads + ["Wrong claims: `exact`, `fast`"] * judged, lines), notes


def _learning(rows: Sequence[Row]) -> tuple[str, list[str]]:
    lines = []
    for row in rows:
        trained, search = row["trained"], row["untrained"]
        cells = [plain(row["name"]), _median(trained), format_share(trained["near"])]
        cells += [f"{row['patience']:,}" if search else "never as good", _median(search)]
        cells += [format_share(search and search["near"]), _ratio(row["ratio"], search, trained)]
        lenient = row["lenient"]
        lines.append([*cells, _ratio(lenient["ratio"], lenient["untrained"], trained)])
    heads = ["Problem", "Trained", "Within 1%", "Least patience", "Untrained", "Within 1%", "Ratio"]
    return table([*heads, "Ratio if 99% will do"], lines), []


def _growth(rows: Sequence[Row]) -> tuple[str, list[str]]:
    lines, notes = [], []
    for row in rows:
        name, sizes = plain(row["name"]), row["sizes"]
        times = [duration(size["seconds"]) if size["seconds"] else "no strategy" for size in sizes]
        memory = [_size(size["bytes"]) for size in sizes]
        found = [f"{size['strategies']} of {row['cases']} ({size['hinted']})" for size in sizes]
        lines.append([f"{name}, time", *times, _times(row["seconds_ratio"])])
        lines.append([f"{name}, memory", *memory, _times(row["bytes_ratio"])])
        lines.append([f"{name}, strategies (from a hint)", *found, ""])
        for size in sizes:
            place = f"{name} at {size['steps']} steps"
            if size["lost"]:
                notes.append(f"{place}: {size['lost']} solutions did not come back from a guess")
            elif not size["strategies"]:
                notes.append(f"{place}: neither `fast` nor a hint found a strategy")
    steps = [size["steps"] for size in rows[0]["sizes"]]
    heads = ["Problem", *(f"{count} steps" for count in steps), f"{steps[-1]} over {steps[0]}"]
    return table(heads, lines), notes


def _loop(rows: Sequence[Row]) -> tuple[str, list[str]]:
    (row,), lines = rows, []
    for each in row["loops"]:
        times = [each[f"{key}_seconds"] for key in ("median", "p99", "worst")]
        costs = [each["cost_ratio"], each["worst_cost_ratio"]]
        lines.append(
            [
                each["loop"] + ", disturbed" * each["disturbed"],
                duration(each["deadline"]) if each["deadline"] else "none",
                *map(duration, times),
                f"{each['unsolved']} of {each['steps']}",
                format_share(each["proven"]),
                *("-" if cost is None else f"{cost:,.4f}" for cost in costs),
                str(each["compared_starts"]),
            ]
        )
    heads = ["Loop", "Deadline", *SPREAD, "Unsolved", "Proven", "Cost over reference"]
    notes = [
        f"{plain(row['name'])} ran {loop.STEPS} steps from {row['starts']} starts, of which "
        f"{row['touching']} touch a wall",
        "The reference is `exact` with a guess. Costs are compared on the starts from which it "
        "solved every step",
    ]
    return table([*heads, "Worst start", "Starts compared"], lines), notes
