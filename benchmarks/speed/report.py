"""The results as Markdown: the comparisons, and then each run."""

from benchmarks.speed.raw_logs import BY_GOACCESS

# What is measured, and beside what.
_SPEEDS = [
    *(
        (run, peer)
        for run in ("run", "run --no-incidents")
        for peer in ("bare consume loop", "Kafka Streams", "Quix Streams", "plain Faust")
    ),
    ("scan --json", "DuckDB"),
    ("scan --json, 24 windows", "DuckDB, 24 windows"),
]
_COSTS = [
    *(
        (f"report, 10 x {what}", "report, 1 x")
        for what in ("the lines", "the clients", "the paths", "all three")
    ),
    ("scan --json, 1% bad lines", "scan --json, clean"),
    ("scan --json, every user agent differs", "scan --json, browser derived"),
    ("close, 1 million cells", "close, 100,000 cells"),
]


def report(results):
    found = {result.name: result for result in results}
    beside_goaccess = [(name, name + BY_GOACCESS) for name in found if name + BY_GOACCESS in found]
    lines = ["| Helios | beside | speed |", "|---|---|--:|"]
    lines += [
        f"| {name} | {peer} | {found[name].rate / found[peer].rate:.3g} x |"
        for name, peer in beside_goaccess + _SPEEDS
        if {name, peer} <= found.keys()
    ]
    lines += ["", "| Helios | beside | time | memory |", "|---|---|--:|--:|"]
    for name, usual in _COSTS:
        if {name, usual} <= found.keys():
            own, other = found[name], found[usual]
            ratios = f"{own.seconds / other.seconds:.3g} x | {own.peak_mb / other.peak_mb:.3g} x"
            lines.append(f"| {name} | {usual} | {ratios} |")
    lines += ["", "| measure | events | seconds | events/s | CPU s | peak MB |", "|---|--:|--:|--:|--:|--:|"]
    return "\n".join(lines + [result.row() for result in results])
