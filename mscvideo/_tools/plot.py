"""The rate-distortion plot of a benchmark's rows."""

from typing import Any, BinaryIO

from mscvideo._errors import OutputError
from mscvideo._formats.extras import require

KINDS = ("png", "svg", "pdf")


def figure_class() -> Any:
    return require("matplotlib.figure", "plot", "the plot", OutputError).Figure


def write_plot(file: BinaryIO, kind: str, rows: list[dict[str, Any]], title: str) -> None:
    figure = figure_class()(figsize=(7, 4.5), dpi=120, layout="constrained")
    axes = figure.subplots()
    names = list(dict.fromkeys(row["codec"] for row in rows))
    for number, name in enumerate(names):
        own = sorted((row for row in rows if row["codec"] == name), key=lambda row: row["bpp"])
        curve = [row for row in own if row["psnr"] is not None and row["setting"] != "default"]
        colour = f"C{number}"
        if curve:
            axes.plot([row["bpp"] for row in curve], [row["psnr"] for row in curve], "o-", color=colour, label=name)
        for row in own:
            if row["setting"] == "lossless":
                axes.axvline(row["bpp"], color=colour, linestyle=":", label=f"{name}, lossless")
            elif row["setting"] == "default" and row["psnr"] is not None:
                axes.plot(row["bpp"], row["psnr"], "*", color=colour, markersize=12, label=f"{name}, default")
    axes.set(xscale="log", xlabel="bits a pixel", ylabel=f"PSNR in dB (peak {rows[0]['peak']:.4g})")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3, which="both")
    axes.legend(fontsize="small")
    figure.savefig(file, format=kind)
