//! A Parquet file's columns of numbers, times and text.

use std::fs::File;

use jiff::tz::{Offset, TimeZone};
use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;
use serde_json::Value;

use super::{Tabbed, damaged, without_panic};
use crate::input::error::Problem;
use crate::input::packing::most_unpacked;
use crate::market::{Span, Timestamp};

pub(in crate::input) fn read(file: File, size: u64) -> Result<Tabbed, Problem> {
    without_panic(|| {
        let reader = SerializedFileReader::new(file).map_err(damaged)?;
        let metadata = reader.metadata();
        check_expansion(metadata, size)?;
        let zone = pandas_zone(metadata);
        let columns = metadata.file_metadata().schema().get_fields();
        let mut text = Tabbed::new(size);
        for (place, column) in (0..).zip(columns) {
            // This is what pandas calls an index that has no name.
            let is_index = column.name().starts_with("__index_level_");
            text.put(0, place, if is_index { "index" } else { column.name() })?;
        }
        let rows = reader.get_row_iter(None).map_err(damaged)?;
        for (line, row) in (1..).zip(rows) {
            let row = row.map_err(damaged)?;
            for (place, ((_, field), column)) in (0..).zip(row.get_column_iter().zip(columns)) {
                let time = |count, unit| spell(count, unit, column, zone.as_ref());
                match field {
                    Field::Double(value) => text.put(line, place, value),
                    Field::Float(value) => text.put(line, place, value),
                    Field::Str(value) => text.put(line, place, value),
                    &Field::Date(days) => text.put(line, place, date(days)),
                    &Field::TimestampMillis(count) => text.put(line, place, time(count, 1_000_000)),
                    &Field::TimestampMicros(count) => text.put(line, place, time(count, 1_000)),
                    &Field::Long(count) if let Some(unit) = nanos_in_unit(column) => {
                        text.put(line, place, time(count, unit))
                    }
                    Field::Null
                    | Field::Bytes(_)
                    | Field::Group(_)
                    | Field::ListInternal(_)
                    | Field::MapInternal(_) => text.put(line, place, ""),
                    other => text.put(line, place, other),
                }?;
            }
        }
        Ok(text)
    })
}

fn check_expansion(metadata: &ParquetMetaData, size: u64) -> Result<(), Problem> {
    let chunks = metadata.row_groups().iter().flat_map(|rows| rows.columns());
    let unpacked = chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs());
    if unpacked.fold(0, u64::saturating_add) > most_unpacked(size) {
        return Err(Problem::Expansion);
    }
    Ok(())
}

/// Parquet holds times in UTC, in which midnight in Tokyo falls on the day before. pandas notes the
/// zone that they were in.
fn pandas_zone(metadata: &ParquetMetaData) -> Option<TimeZone> {
    let notes = metadata.file_metadata().key_value_metadata()?;
    let pandas = notes.iter().find(|note| note.key == "pandas")?;
    let pandas: Value = serde_json::from_str(pandas.value.as_ref()?).ok()?;
    let mut columns = pandas["columns"].as_array()?.iter();
    let name = columns.find_map(|column| column["metadata"]["timezone"].as_str())?;
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    parser.parse_time_zone(name).ok()
}

/// For a column of times.
fn nanos_in_unit(column: &Type) -> Option<i64> {
    let Some(LogicalType::Timestamp(time)) = column.get_basic_info().logical_type_ref() else {
        return None;
    };
    Some(match time.unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1_000,
        TimeUnit::NANOS => 1,
    })
}

/// A time that names no zone is left so, for `--zone` to settle.
fn spell(count: i64, unit: i64, column: &Type, zone: Option<&TimeZone>) -> String {
    let Some(nanos) = count.checked_mul(unit) else {
        return String::new();
    };
    let time = Timestamp::from_nanos(nanos).to_jiff();
    match column.get_basic_info().logical_type_ref() {
        Some(LogicalType::Timestamp(kind)) if !kind.is_adjusted_to_u_t_c => {
            Offset::UTC.to_datetime(time).to_string()
        }
        _ => {
            let offset = zone.map_or(Offset::UTC, |zone| zone.to_offset(time));
            time.display_with_offset(offset).to_string()
        }
    }
}

fn date(days: i32) -> String {
    match Span::DAY.nanos().checked_mul(days.into()) {
        Some(nanos) => {
            let time = Timestamp::from_nanos(nanos).to_jiff();
            Offset::UTC.to_datetime(time).date().to_string()
        }
        None => String::new(),
    }
}
