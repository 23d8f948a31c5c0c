//! Reads the fixes in a table with the columns that `caravan track` prints.

use caravan_input::table::{self, Column, Table};
use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;
use caravan_policy::units::MetresPerSec;

use super::fixes::{FixEntry, Quantity, TimedFix};

pub(super) struct Csv {
    table: Table,
    time: Column,
    lat: Column,
    lon: Column,
    speed: Option<Column>,
    course: Option<Column>,
    /// A fleet's tracks file has the same columns and this one, but is no single track.
    rover: Option<Column>,
    first_rover: Option<String>,
}

impl Csv {
    pub fn new(table: Table) -> Result<Self, table::Error> {
        Ok(Self {
            time: table.column("time")?,
            lat: table.column("lat")?,
            lon: table.column("lon")?,
            speed: table.optional_column("speed")?,
            course: table.optional_column("course")?,
            rover: table.optional_column("rover")?,
            first_rover: None,
            table,
        })
    }

    pub fn next(&mut self) -> Result<Option<FixEntry>, table::Error> {
        let Some(row) = self.table.next_row()? else { return Ok(None) };
        if let Some(column) = self.rover {
            let rover = row.label(column)?;
            if *self.first_rover.get_or_insert_with(|| rover.clone()) != rover {
                return Err(row.error(column, "is a second rover; keep only one rover's rows"));
            }
        }
        if row.optional_number(self.lat)?.is_none() && row.optional_number(self.lon)?.is_none() {
            return Ok(Some(FixEntry::NoLock));
        }
        let checked = |column, quantity: Quantity| {
            quantity.check(row.number(column)?).map_err(|reason| row.error(column, reason))
        };
        let optional = |column: Option<Column>, quantity| match column {
            Some(column) if row.optional_number(column)?.is_some() => {
                checked(column, quantity).map(Some)
            }
            _ => Ok(None),
        };
        let fix = Fix {
            place: LatLon {
                lat: checked(self.lat, Quantity::Lat)?,
                lon: checked(self.lon, Quantity::Lon)?,
            },
            speed: optional(self.speed, Quantity::Speed)?.map(MetresPerSec),
            course: optional(self.course, Quantity::Course)?,
            accuracy: None,
        };
        let stamp =
            (!row.text(self.time).is_empty()).then(|| row.timestamp(self.time)).transpose()?;
        Ok(Some(FixEntry::Fix(TimedFix { stamp, fix })))
    }
}
