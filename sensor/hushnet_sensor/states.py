"""The sensor's states, and the one table of how it moves between them.

A sensor is always in one `State`, which says what it is waiting for, and in one `Attention`, which
says whether its radio is on for the answer. Each `Happening` is looked up for both. Where a row
does not list it, that part stays as it is.
"""

from enum import StrEnum
from typing import Any


class State(StrEnum):
    JOINING = "its hello awaits a welcome"
    JUDGING = "it awaits nothing, and compares samples with their boxes"
    FETCHING = "it awaits boxes"
    REPORTING = "a report awaits its acknowledgement"
    CLOSING = "the last report awaits a goodbye"
    DONE = "the observer has stored the last step"


class Attention(StrEnum):
    RESTING = "the radio sleeps, and no answer is due"
    LISTENING = "the radio is on until the answer or the time-out"
    BACKING_OFF = "the radio sleeps until the question is asked again, or given up"


class Happening(StrEnum):
    WELCOME = "the observer welcomed the latest hello"
    REJOIN = "the observer asked for a new hello"
    ACKNOWLEDGEMENT = "the observer answered the report, or no answer is due"
    GOODBYE = "the observer answered the closing report"
    REPORT_DUE = "a report is next in line"
    CLOSE_DUE = "the closing report is next in line"
    BOX_DUE = "a box has yet to come"
    NOTHING_DUE = "no report is due, and every box that is needed has come"
    LISTEN = "a question went out, or boxes are on their way"
    TIME_OUT = "no answer came in time, or none is to be listened for"


_S, _A, _H = State, Attention, Happening

TRANSITIONS: dict[State | Attention, dict[Happening, Any]] = {
    _S.JOINING: {_H.WELCOME: _S.JUDGING, _H.GOODBYE: _S.DONE},
    _S.JUDGING: {
        _H.REPORT_DUE: _S.REPORTING,
        _H.CLOSE_DUE: _S.CLOSING,
        _H.BOX_DUE: _S.FETCHING,
        _H.REJOIN: _S.JOINING,
    },
    _S.FETCHING: {
        _H.REPORT_DUE: _S.REPORTING,
        _H.CLOSE_DUE: _S.CLOSING,
        _H.NOTHING_DUE: _S.JUDGING,
        _H.REJOIN: _S.JOINING,
    },
    _S.REPORTING: {_H.ACKNOWLEDGEMENT: _S.JUDGING, _H.REJOIN: _S.JOINING},
    _S.CLOSING: {_H.GOODBYE: _S.DONE, _H.REJOIN: _S.JOINING},
    _S.DONE: {},
    _A.RESTING: {_H.LISTEN: _A.LISTENING},
    _A.LISTENING: {_H.TIME_OUT: _A.BACKING_OFF, _H.NOTHING_DUE: _A.RESTING, _H.GOODBYE: _A.RESTING},
    _A.BACKING_OFF: {
        _H.LISTEN: _A.LISTENING,
        _H.ACKNOWLEDGEMENT: _A.RESTING,
        _H.NOTHING_DUE: _A.RESTING,
        _H.GOODBYE: _A.RESTING,
    },
}
