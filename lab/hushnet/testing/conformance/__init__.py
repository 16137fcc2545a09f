"""A scripted observer that checks a sensor against docs/protocol.md and docs/compact.md.

`syllabus` lists the cases and the sittings, each one run of the sensor, in which they are played.
`cases` are made of the `examiner`'s moves, and the `oracle` judges every report that they bring.
"""
