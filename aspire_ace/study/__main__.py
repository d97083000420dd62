"""``python -m aspire_ace.study``: rerun the synthetic experiments of the paper."""

import hashlib
from itertools import product
from pathlib import Path

import click

from aspire_ace.errors import InputError
from aspire_ace.study.experiments import PAPER_BOX, PARTS, load, plan, run
from aspire_ace.study.maps import load_map, phantom
from aspire_ace.study.results import write_figures, write_tables


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="paper-results",
    show_default=True,
    help="Folder for the tables, the figures and each finished case.",
)
@click.option(
    "--map",
    "map_path",
    type=click.Path(path_type=Path),
    help="An MRC map, taken to span the paper's 482 Å.  [default: a built-in phantom]",
)
@click.option("--quick", is_flag=True, help="1,000 images of 32 px: about a minute.")
@click.option(
    "--box",
    type=click.IntRange(16, PAPER_BOX),
    help="Crop the paper's images of 256 px to this box in Fourier space.  [default: 64]",
)
@click.option(
    "-n",
    "sizes",
    type=click.IntRange(min=100),
    multiple=True,
    help="A number of images; repeat for several.  [default: 1000, 10000, 100000]",
)
@click.option(
    "--full-box-up-to",
    type=click.IntRange(min=0),
    metavar="N",
    help="Repeat SNR 0.1 at 256 px for sets of up to N images.  [default: 10000]",
)
@click.option(
    "--only",
    type=click.Choice(list(PARTS)),
    multiple=True,
    help="Measure only this part; repeat for several. The tables still show all that is stored.",
)
@click.option("--again", is_flag=True, help="Discard and measure again the stored cases and parts.")
def main(
    output: Path,
    map_path: Path | None,
    quick: bool,
    box: int | None,
    sizes: tuple[int, ...],
    full_box_up_to: int | None,
    only: tuple[str, ...],
    again: bool,
) -> None:
    """Rerun the synthetic experiments of Shi and Singer, and write tables and figures.

    Each case is stored as it ends, so the same command resumes a run that was stopped.
    """
    box = box or (32 if quick else 64)
    counts = list(sizes or ([1000] if quick else [1000, 10_000, 100_000]))
    if full_box_up_to is None:
        full_box_up_to = 0 if quick else 10_000
    cases = plan(box, counts, [n for n in counts if n <= full_box_up_to])
    parts = only or tuple(PARTS)
    try:
        volume = load_map(map_path, box) if map_path else phantom("lumpy", box)
        # Each map has its own folder of cases.
        store = output / f"cases-{hashlib.sha256(volume.tobytes()).hexdigest()[:8]}"
        store.mkdir(parents=True, exist_ok=True)
        for case, part in product(cases, parts) if again else ():
            case.file(store, part).unlink(missing_ok=True)
        run(volume, cases, parts, store)
        results = load(cases, store)
        write_tables(results, output)
        write_figures(results, output)
    except (InputError, OSError) as error:
        raise click.ClickException(str(error)) from error
    click.echo(f"Wrote tables.md, results.csv and the figures in {output}")


if __name__ == "__main__":
    main()
