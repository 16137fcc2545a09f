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


# The members in their order, since looking one up in its enum is slow.
JOINING, JUDGING, FETCHING, REPORTING, CLOSING, DONE = State
RESTING, LISTENING, BACKING_OFF = Attention
WELCOME, REJOIN, ACKNOWLEDGEMENT, GOODBYE, REPORT_DUE, CLOSE_DUE = list(Happening)[:6]
BOX_DUE, NOTHING_DUE, LISTEN, TIME_OUT = list(Happening)[6:]

TRANSITIONS: dict[State | Attention, dict[Happening, Any]] = {
    JOINING: {WELCOME: JUDGING, GOODBYE: DONE},
    JUDGING: {
        REPORT_DUE: REPORTING,
        CLOSE_DUE: CLOSING,
        BOX_DUE: FETCHING,
        REJOIN: JOINING,
    },
    FETCHING: {
        REPORT_DUE: REPORTING,
        CLOSE_DUE: CLOSING,
        NOTHING_DUE: JUDGING,
        REJOIN: JOINING,
    },
    REPORTING: {ACKNOWLEDGEMENT: JUDGING, REJOIN: JOINING},
    CLOSING: {GOODBYE: DONE, REJOIN: JOINING},
    DONE: {},
    RESTING: {LISTEN: LISTENING},
    LISTENING: {TIME_OUT: BACKING_OFF, NOTHING_DUE: RESTING, GOODBYE: RESTING},
    BACKING_OFF: {
        LISTEN: LISTENING,
        ACKNOWLEDGEMENT: RESTING,
        NOTHING_DUE: RESTING,
        GOODBYE: RESTING,
    },
}
