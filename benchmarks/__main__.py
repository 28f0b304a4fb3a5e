"""Run the benchmarks and print their tables as Markdown. Keep the machine otherwise idle."""

import argparse
import platform

from benchmarks import large_control, long_tables, mpc_step, scale, solvers
from commtopo.topology.solvers.workers.cores import core_count


def show(title: str, rows: list[dict[str, object]]) -> None:
    columns = list(rows[0])
    cells = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    print(f"\n{title}\n", *lines, sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--large", action="store_true", help="only the cases of 1,000 agents")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1], help="networks to draw")
    arguments = parser.parse_args()

    cores = core_count()
    print(f"{platform.machine()}, {cores} cores, Python {platform.python_version()}", flush=True)
    if arguments.large:
        show(
            "1,000 agents against one fit by the normal equations",
            scale.thousand_agents(arguments.seeds[0]),
        )
        rows = [large_control.run(units, arguments.seeds[0], "--normal") for units in (100, 1000)]
        show("arx against one fit by the normal equations", rows)
    else:
        show("100 agents against one fit", scale.hundred_agents(arguments.seeds))
        show("arx against one fit", [large_control.run(100, seed) for seed in arguments.seeds])
        show("A long table against pandas", long_tables.run())
        show("Solvers", solvers.run())
        show("One controller step", mpc_step.run())
        show("An exported agent", mpc_step.exported())
        print(f"\nTime against agents: {scale.plot_growth()}")


if __name__ == "__main__":
    main()
