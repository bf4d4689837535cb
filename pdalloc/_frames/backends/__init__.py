"""What differs between pandas, Polars, DuckDB and Spark."""
