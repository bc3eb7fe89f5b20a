from pathlib import Path
from typing import Annotated, Any

import shamble
from shamble.cli import console
from shamble.cli.commands import Options
from shamble.cli.forecast import show_warnings
from shamble.cli.options import DataFiles, Json, Loading, ModelName, Seed, Threads
from shamble.cli.output import Output, print_record
from shamble.common.files import write_bytes
from shamble.common.options import Option
from shamble.data.counts.options import Reading
from shamble.engines.table import SolverOptions
from shamble.inference.settings import FilterOptions


def likelihood(
    model: ModelName,
    data: DataFiles,
    options: Annotated[dict[str, Any], Options([FilterOptions, Reading, SolverOptions])],
    changes: Loading,
    seed: Seed = None,
    threads: Threads = None,
    out: Annotated[Path | None, Option("Write each row's part in it.", "FILE.csv")] = None,
    as_json: Json = False,
) -> None:
    """Find the log likelihood of counts at a model's own values."""
    loaded, output = changes.load(model), Output([out] if out else [])
    output.check([*data, *changes.files(model, loaded)], endings=[".csv"])
    with console.progress_bar("Filtering") as progress:
        found = shamble.log_likelihood(
            loaded, data, seed=seed, threads=threads, progress=progress, **options
        )
    from shamble.present.export.columns import as_csv, day_columns
    from shamble.present.export.records import warnings_and_notes

    rows = day_columns(found._rows["day"], found._counts.day_zero) | found._rows
    if as_json:
        effort = {"particles": found.particles, "repeats": found.repeats, "seed": found.seed}
        value = {"log_likelihood": found.value, "se": found.se}
        print_record(value | effort | warnings_and_notes(found._warnings) | {"rows": rows})
    else:
        console.say(repr(found).partition("\n")[0])
    if found.particles and not as_json:
        console.say(
            f"From {found.repeats} filters of {found.particles:,} particles. Seed {found.seed}."
        )
    show_warnings(found.warnings)
    if out:
        write_bytes(out, as_csv([*rows.items()]).encode())
        output.announce(out)
