"""Parquet files, alone or partitioned into folders such as sex=F."""

import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

import pyarrow as pa

from bayesmort.io import limits
from bayesmort.io.readers.registry import Format
from bayesmort.io.readers.sheet import Sheet, Source, frame_sheet

_PARTITION = re.compile(r"(?<![^/\\])(\w+)=([^/\\]*)(?=(?:[/\\]\w+=[^/\\]*)*[/\\][^/\\]+\.(?:parquet|pq)$)")


class Parquet(Format):
    signature = b"PAR1"
    endings = ("parquet", "pq")

    def sheets(self, source: Source, data: bytes) -> Iterator[Sheet]:
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(data))
        about, where = file.metadata, source.where
        limits.check_table(about.num_rows, about.num_columns, where)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_bytes(unpacked, limits.MAX_FILE_BYTES, f"{where}, unpacked,")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        decimals = {field.name: float for field in file.schema_arrow if pa.types.is_decimal(field.type)}
        keys = {key: unquote(own).replace("__HIVE_DEFAULT_PARTITION__", "") for key, own in _PARTITION.findall(where)}
        if keys:
            # A partition's file has a name of no meaning, and goes by that of the whole.
            whole = next((name for name in source.parents if "=" not in name), "")
            source = replace(source, stem=whole.removesuffix(".parquet"), folders=())
        yield frame_sheet(source, frame.astype(decimals).assign(**{k: v for k, v in keys.items() if k not in frame}))
