"""What leaves the office: the bulletins, the quality report and the exports.

All of them take their figures from an `Edition`, which has already withheld the suppressed ones.
"""
