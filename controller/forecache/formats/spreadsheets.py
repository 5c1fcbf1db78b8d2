"""Writing cells that a spreadsheet shows as they are."""


def safe_cell(value: object) -> object:
    """Return a value as it should stand in a CSV file.

    A spreadsheet would run text that starts like a formula, so an apostrophe is put before it.
    """
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
