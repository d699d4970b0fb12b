"""What leaves the office: the bulletins, the quality report and the exports.

`content` reads a release and withholds its suppressed figures, `text` puts the rest in words, and
`pages` and `exports` lay them out. `report` writes them all.
"""
