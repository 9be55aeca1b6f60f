"""kermack explore."""

import threading
import warnings
import webbrowser
from typing import Annotated

from kermack.cli import output
from kermack.cli.flags import ModelName, flag
from kermack.cli.reading import Columns, ReadFlags
from kermack.errors import KermackError, KermackWarning, import_extra


def command(
    model: ModelName,
    *,
    port: Annotated[int | None, flag("--port", "N", "The port to listen on; by default a free one.")] = None,
    no_browser: Annotated[bool, flag("--no-browser", None, "Print the address, and open nothing.")] = False,
    data: Annotated[str | None, flag("--data", "FILE", "A table of counts to draw over the curves.")] = None,
    columns: Columns = None,
    origin: Annotated[str | None, flag("--origin", "DATE", "The date of time 0 in the data.")] = None,
    reading: ReadFlags,
) -> None:
    """Open a page, on this machine only, where sliders drive the model. Ctrl-C stops it.

    \b
    kermack explore sir
    kermack explore flu.toml --data cases.csv --column in_bed
    """
    if port is not None and not 0 <= port <= 65535:
        raise KermackError(f"--port must be from 0 to 65535, not {port}.")
    if data is None and (columns or origin or reading != ReadFlags()):
        raise KermackError("The flags that say how to read data need a file. Add --data FILE.")
    import_extra("bokeh", "explore", "The explorer")
    from kermack.views.explorer.server import serve
    from kermack.views.explorer.session import Session

    session = Session(model, None if data is None else reading.read(data, columns), origin)

    def ready(address: str) -> None:
        output.say(f"The explorer is at {address} (press Ctrl-C to stop it)")
        output.flush()
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    # From here on the page shows the warnings, and the terminal would get one for each move of a slider.
    warnings.simplefilter("ignore", KermackWarning)
    serve(session, port, ready)
