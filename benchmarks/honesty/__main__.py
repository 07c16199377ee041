"""Look for runs that say "done" and miss their tolerance, among seeded random problems.

    python -m benchmarks.honesty --count 3000 --seed 100 --workers 2 --log survey.jsonl
    python -m benchmarks.honesty --kinds data own_form --count 20 --basis elements
    python -m benchmarks.honesty --only paddle_pulse-3

Each seed, from the first on, gives one problem of each kind, named KIND-SEED. Every stored frame
and gauge record is compared with an answer that owes nothing to the solver. A run has `met` its
tolerance, reported it as `missed`, been `refused`, `failed` with a message, raised an internal
`EXCEPTION`, or been wrong and `SILENT`. A basis is not given what the docs say it cannot serve. The
exit status is 1 for any silent error or exception, or if under 97% are met.
"""

import argparse
import functools
import json
import multiprocessing
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.honesty.kinds import KINDS
from benchmarks.honesty.verdicts import EXCEPTION, MET, SILENT, VERDICTS, Run, runs_of

_LEAST_MET = 0.97


def problem_name(word: str) -> str:
    if not re.fullmatch(rf"({'|'.join(KINDS)})-\d+", word):
        raise argparse.ArgumentTypeError(f"{word} is not a kind and a seed, such as data-3")
    return word


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"The kinds are {', '.join(KINDS)}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--count", type=int, default=10 * len(KINDS), help="of problems")
    add("--seed", type=int, default=0, help="the first seed")
    add("--kinds", nargs="+", default=list(KINDS), choices=KINDS, metavar="KIND")
    add("--basis", nargs="+", default=["auto", "elements"], choices=("auto", "elements", "fourier"))
    add("--only", nargs="+", type=problem_name, metavar="NAME", help="run these, and print them")
    add("--budget", type=float, default=20, help="the seconds that each run may take")
    add("--workers", type=int, default=1)
    add("--log", type=Path, metavar="FILE", help="append each run to it, as a line of JSON")
    return parser.parse_args()


def survey(options: argparse.Namespace) -> Iterator[tuple[list[Run], float]]:
    seeds = range(options.seed, options.seed + options.count)
    names = [f"{kind}-{seed}" for seed in seeds for kind in options.kinds][: options.count]
    work = functools.partial(runs_of, options.basis, options.budget, bool(options.only))
    if options.workers == 1:
        yield from map(work, options.only or names)
        return
    # A forked process would share this one's MPI.
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, options.only or names)


def print_table(runs: list[Run]) -> None:
    headings = [*VERDICTS, "error/tolerance", "estimate/error", "CPU s"]
    print(f"\n{'':18}", *(f"{heading:>5}" for heading in headings), sep="  ")
    for label in (*KINDS, *sorted({run.basis for run in runs}), "all"):
        group = [run for run in runs if label in (run.name.partition("-")[0], run.basis, "all")]
        if not group:
            continue
        done = [run for run in group if run.verdict in (MET, SILENT)]
        worst = max((run.error / run.tolerance for run in done), default=np.nan)
        ratios = [run.estimate / run.error for run in done if run.error > run.tolerance / 10]
        cells = [str(sum(run.verdict == verdict for run in group)) for verdict in VERDICTS]
        cells += [f"{worst:.2g}", f"{min(ratios, default=np.nan):.2g}"]
        cells += [f"{np.mean([run.seconds for run in group]):.2f}"]
        padded = (cell.rjust(max(len(h), 5)) for cell, h in zip(cells, headings, strict=True))
        print(f"{label:18}", *padded, sep="  ")
    print("\nOf runs that say done: the largest error over the tolerance, and the least estimate")
    print("over an error above a tenth of the tolerance. CPU time is the mean, with compiling.")


def main() -> int:
    options = parse_options()
    runs: list[Run] = []
    reference_seconds = 0.0
    for new, seconds in survey(options):
        runs += new
        reference_seconds += seconds
        for run in new:
            if options.only or run.verdict != MET:
                print(str(run)[: None if options.only else 240], flush=True)
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps(run._asdict()), file=log)
    if not runs:
        sys.exit("There is no problem that this basis serves.")
    print_table(runs)
    met = np.mean([run.verdict == MET for run in runs])
    print(f"\n{met:.1%} of {len(runs)} runs met. The references took {reference_seconds:.0f} s.")
    wrong = sorted({run.name for run in runs if run.verdict in (SILENT, EXCEPTION)})
    if wrong:
        print("To repeat the silent errors and exceptions: --only", *wrong)
    return int(bool(wrong) or met < _LEAST_MET)


if __name__ == "__main__":
    sys.exit(main())
