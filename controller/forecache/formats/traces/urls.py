"""Building each request's URL and client from the separate fields of a log."""

import polars as pl

from forecache.formats.tables.batch import Batch
from forecache.formats.traces.evidence import IP_ADDRESS

_NO_VALUE = ["", "-", "_", "(empty)"]


def split_requests(batch: Batch) -> Batch:
    """Split a request line, such as `GET /a HTTP/1.1`, into the columns `method` and `url`.

    A column that the batch already has is kept.
    """
    if "request" not in batch.columns:
        return batch
    method, rest = batch.columns["request"].text.str.splitn(" ", 2).struct.unnest()
    parts = {"method": method, "url": rest.fill_null("").str.replace(r" HTTP/\S*$", "")}
    lacking = parts.keys() - batch.columns.keys() - ({"url"} if "name" in batch.columns else set())
    return batch.without("request").with_columns(**{name: parts[name] for name in lacking})


def whole_urls(batch: Batch, keeps_query: bool) -> Batch:
    """Put each URL's site in front of it, and either add its query or remove it."""
    column = "url" if "url" in batch.columns else "name"
    if keeps_query and batch.columns.keys().isdisjoint(("site", "query")):
        return batch
    url = pl.col(column)
    if not keeps_query:
        url = url.str.replace(r"(.)\?.*", "${1}")
    elif "query" in batch.columns:
        query = pl.col("query").str.strip_prefix("?")
        is_left_out = query.is_in(_NO_VALUE) | url.str.contains("?", literal=True)
        url = pl.when(is_left_out).then(url).otherwise(url + "?" + query)
    if "site" in batch.columns:
        site = pl.col("site").str.to_lowercase().str.replace(r"\.?(:(80|443))?$", "")
        is_left_out = site.is_in(_NO_VALUE) | url.str.contains(r"^[a-zA-Z][\w+.-]*://")
        url = pl.when(is_left_out).then(url).otherwise(site + "/" + url.str.strip_prefix("/"))
    frame = pl.DataFrame({name: cells.text for name, cells in batch.columns.items()})
    return batch.without("site", "query").with_columns(**{column: frame.select(url).to_series()})


def true_clients(batch: Batch) -> Batch:
    """Replace each client by the first address that a proxy forwarded the request for, if any."""
    if "forwarded" not in batch.columns:
        return batch
    forwarded = batch.columns["forwarded"].text.str.extract(f"({IP_ADDRESS})")
    direct = batch.columns["client"].text if "client" in batch.columns else ""
    return batch.without("forwarded").with_columns(client=forwarded.fill_null(direct))
