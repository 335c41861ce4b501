"""What would cost a flight or its log's reader gigabytes."""

import pytest
from mcap.writer import CompressionType, Writer

from ascentloop.flight.log import read_log
from interfaces import wire

EAGER = ["guidance.period_s=0.01", "guidance.coast_period_s=0.01", "phases.third-coast.duration_s=190000"]


@pytest.mark.parametrize("command", [["fly"], ["campaign", "--runs", "2"]], ids=lambda words: words[0])
def test_a_flight_of_too_many_states_is_refused_before_it_is_planned(command, cli, monkeypatch):
    monkeypatch.setattr("ascentloop.flight.preparation.threadpool_limits", None)  # planning would raise
    outcome = cli(*command, "vega-flight", *(f"--set={value}" for value in EAGER))
    assert outcome.status == 2
    assert "guidance.period_s = 0.01" in outcome.err


@pytest.mark.parametrize("compression", [CompressionType.ZSTD, CompressionType.LZ4])
def test_a_compressed_log_is_read_up_to_a_chunk_that_inflates_too_far(compression, tmp_path):
    with (tmp_path / "flight.mcap").open("wb") as file:
        writer = Writer(file, chunk_size=1, compression=compression)
        writer.start()
        writer.add_metadata("flight", {"format": "2"})
        channel = writer.register_channel("hello", "msgpack", 0)
        for data in (wire.encode(wire.Hello(law="mine")), bytes(20_000_000)):
            writer.add_message(channel, 0, data, 0)
        writer.finish()
    log = read_log(tmp_path)
    assert (log.messages, log.complete) == ((wire.Hello(law="mine"),), False)
