import pytest

from helios_stream.live.state.delays import roughly


@pytest.mark.parametrize(
    ("seconds", "text"), [(1, "1 second"), (900, "15 minutes"), (7190, "2 hours"), (10**9, "32 years")]
)
def test_a_delay_in_words(seconds, text):
    assert roughly(seconds) == text
