"""Result folders and the files in them. Every file is written whole or not at all."""

from ascentloop.output.files import (
    claim_folder,
    fresh_folder,
    json_text,
    write_csv,
    write_summary,
    write_text,
    write_trajectory,
)
from ascentloop.output.salvage import write_each, write_result
from ascentloop.output.tracks import write_tracks

__all__ = [
    "claim_folder",
    "fresh_folder",
    "json_text",
    "write_csv",
    "write_each",
    "write_result",
    "write_summary",
    "write_text",
    "write_tracks",
    "write_trajectory",
]
