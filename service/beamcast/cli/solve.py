from pathlib import Path
from typing import Annotated, get_args

import typer
from typer import Option

from beamcast.cli.failure import TARGETS_UNMET
from beamcast_api.request import SolverName

Text = str | None
Number = float | None
Count = int | None
File = Path | None
_EACH = "One value, or a list with one for each row of the file."


def solve(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Channels, a file for each user, or a saved request.")
    ],
    groups: Annotated[
        list[str] | None, Option(help="Rows from 0, as in 0-5,6-9+12; or a file with a label for each user.")
    ] = None,
    axes: Annotated[
        Text, Option(help="The file's axes in order: users, antennas, subbands, slots, parts (re, im), or others.")
    ] = None,
    var: Annotated[Text, Option(help="The variable that holds the channels; or its two parts, as in re,im.")] = None,
    select: Annotated[list[str] | None, Option(help="Part of an axis, as in slots=0-9 or ports=1.")] = None,
    conjugate: Annotated[bool, Option("--conjugate", help="The channels were stored for h^H w, not H w.")] = False,
    noise_power: Annotated[Text, Option(help=f"Linear, or with a unit as in -94dBm. {_EACH}")] = None,
    sinr_target_db: Annotated[Text, Option(help=f"Required for qos. {_EACH}")] = None,
    problem: Annotated[Text, Option(help="qos (the default) or mmf.")] = None,
    max_power: Annotated[Text, Option(help="Linear, or with a unit as in 40W. Required for mmf.")] = None,
    max_antenna_power: Annotated[Text, Option(help="One power, or a list with one for each antenna.")] = None,
    power_scope: Annotated[
        Text, Option(help="subband (the default); or carrier, for limits on the subbands' sum.")
    ] = None,
    channel_error_db: Annotated[
        Text, Option(help=f"The unknown share of a row's power, as in -20; or exact. {_EACH}")
    ] = None,
    outage: Annotated[
        Number, Option(help="How likely each user may be to fall short under it; 0.01 by default.")
    ] = None,
    solver: Annotated[Text, Option(help=f"One of {', '.join(get_args(SolverName))}; auto by default.")] = None,
    init: Annotated[Text, Option(help="The start of asca or esca: aim, eim or sdr.")] = None,
    mmf_method: Annotated[Text, Option(help="direct, scaling or bisection.")] = None,
    options: Annotated[Text, Option(help="Tuning of the paper's algorithms, as in rho=2,inner_tolerance=1e-4.")] = None,
    time_budget_ms: Annotated[
        Number, Option(help="For each slot and subband, or for a whole carrier; 100 a subband by default.")
    ] = None,
    restarts: Annotated[Count, Option(help="Further starts to try while the budget lasts.")] = None,
    warm_start: Annotated[File, Option(help="Beams that --out saved earlier.")] = None,
    admission: Annotated[bool, Option("--admission", help="Drop as few users as it takes to serve the rest.")] = False,
    certify: Annotated[bool, Option("--certify", help="Also prove a bound on the optimum.")] = False,
    trace: Annotated[bool, Option("--trace", help="Put each iteration's objective in the JSON.")] = False,
    weight_format: Annotated[Text, Option(help="float (the default), cint16 or bfp9.")] = None,
    seed: Annotated[Count, Option(help="Of the random starts; 0 by default.")] = None,
    cell_id: Annotated[Text, Option(help="A label, echoed in the JSON.")] = None,
    slot: Annotated[Text, Option(help="A label, echoed in the JSON.")] = None,
    user_ids: Annotated[Text, Option(help="A list with a label for each row of the file.")] = None,
    group_ids: Annotated[Text, Option(help="A list with a label for each group.")] = None,
    url: Annotated[Text, Option(help="Solve on this service, with BEAMCAST_TOKEN if that is set.")] = None,
    json: Annotated[bool, Option("--json", help="Print the API's reply, a line for each slot.")] = False,
    out: Annotated[File, Option(help="Save the beams, groups × antennas, as .npy, .mat or .json.")] = None,
    plot: Annotated[File, Option(help="Draw the first slot, as .png, .svg or .pdf.")] = None,
) -> None:
    """Solve the channels in a .npy, .npz, MAT, HDF5 or CSV file, or a saved request.

    Exit codes: 0 solved, 1 a failure, 2 bad input, 3 QoS targets unmet.

    \b
    Examples:
      beamcast solve cell.npy --groups 0-5,6-11 --noise-power -94dBm --sinr-target-db 10
      beamcast solve cell.mat --axes antennas,users --groups labels.csv --noise-power 1e-12 \\
          --problem mmf --max-power 40W --out beams.mat --plot slot.png
      beamcast solve band.h5 --axes subbands,users,antennas --select subbands=0-11 --groups 0-3,4-7 \\
          --noise-power 1e-12 --sinr-target-db 5 --url http://127.0.0.1:8000
      beamcast solve request.json --json
    """
    flags = {
        name: value for name, value in locals().items() if value is not None and value is not False and value != []
    }
    from beamcast.cli.solving.command import run

    if not run(flags):
        raise typer.Exit(TARGETS_UNMET)
