"""Limits on input, far above real use. docs/inputs.md lists them."""

MIB = 2**20
DOWNLOAD_BYTES = 512 * MIB
UNZIPPED_BYTES = 8192 * MIB
COMPRESSION_RATIO = 400  # for members above 16 MiB; real offers compress about 20 to 1
ZIP_MEMBERS = 10_000
ZIP_DEPTH = 4
JSON_DEPTH = 32
OFFER_BYTES = 4 * MIB
SPREADSHEET_BYTES = 1024 * MIB  # unzipped
SPREADSHEET_CELLS = 50_000_000  # in the rectangle that a sheet spans
SETTINGS_BYTES = MIB
SETTINGS_DEPTH = 32
