"""The `engine` fixture: each library that can hold a frame, other than pandas."""

import os
import shutil
import sys

import pytest


class Engine:
    def __init__(self, name, load, fetch):
        self.name, self._load, self.fetch = name, load, fetch

    def load(self, frame, parts=2):
        import pyarrow as pa

        # NaN stays NaN, which these engines tell from null.
        columns = {k: pa.array(x.to_numpy() if x.dtype == float else x) for k, x in frame.items()}
        return self._load(pa.table(columns), parts)

    def load_arrow(self, **columns):
        import pyarrow as pa

        return self._load(pa.table(columns), 2)


def need(module):
    return (
        __import__(module) if os.environ.get("PDALLOC_ALL_ENGINES") else pytest.importorskip(module)
    )


@pytest.fixture(scope="module", params=["polars", "lazy polars", "duckdb", "spark"])
def engine(request):
    name = request.param
    if name == "polars":
        yield Engine(name, lambda t, _: need("polars").from_arrow(t), lambda f: f.to_pandas())
    elif name == "lazy polars":
        polars = need("polars")
        yield Engine(
            name, lambda t, _: polars.from_arrow(t).lazy(), lambda f: f.collect().to_pandas()
        )
    elif name == "duckdb":
        with need("duckdb").connect() as connection:
            yield Engine(name, lambda t, _: connection.from_arrow(t), lambda f: f.df())
    else:
        need("pyspark")
        if not shutil.which("java") and not os.environ.get("PDALLOC_ALL_ENGINES"):
            pytest.skip("Spark needs Java")
        from pyspark.sql import SparkSession

        os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
        settings = {
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": "2",
            # Tables are tiny and each query is new, so compiling costs more than it saves.
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
            "spark.sql.codegen.wholeStage": "false",
            "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        }
        # The session is left running for the next module, and ends with the process.
        spark = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        yield Engine(
            name,
            lambda t, parts: spark.createDataFrame(t).repartition(parts),
            lambda f: f.toArrow().to_pandas(),
        )
