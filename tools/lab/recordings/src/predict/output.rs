//! Streams forecasts as CSV or as a JSON array.

use std::io::{self, BufWriter, Write};

use caravan_input::table::cell;
use caravan_policy::forecast::Forecast;
use serde::Serialize;

use super::trace::{Moment, Written};

#[derive(Serialize)]
struct JsonRow<'a> {
    time: &'a Written,
    link: &'a str,
    predicted_mbps: f64,
    breaks_in_seconds: Option<f64>,
    chance: f64,
}

pub(super) struct Output<'a> {
    out: BufWriter<&'a mut dyn Write>,
    json: bool,
    started: bool,
}

impl<'a> Output<'a> {
    pub(super) fn new(out: &'a mut dyn Write, json: bool) -> io::Result<Self> {
        let mut out = BufWriter::new(out);
        write!(out, "{}", if json { "[" } else { "time,link,predicted_mbps\n" })?;
        Ok(Self { out, json, started: false })
    }

    pub(super) fn write(&mut self, moment: &Moment, forecast: &Forecast) -> io::Result<()> {
        let predicted_mbps = rounded(forecast.bandwidth.mbps());
        if !self.json {
            match &moment.written {
                Written::Seconds(seconds) => write!(self.out, "{seconds}")?,
                Written::Clock(text) => write!(self.out, "{text}")?,
            }
            return writeln!(self.out, ",{},{predicted_mbps}", cell(&moment.label));
        }
        let row = JsonRow {
            time: &moment.written,
            link: &moment.label,
            predicted_mbps,
            breaks_in_seconds: forecast.breaks_in.map(|span| rounded(span.as_secs_f64())),
            chance: rounded(forecast.chance),
        };
        let comma = if std::mem::replace(&mut self.started, true) { "," } else { "" };
        write!(self.out, "{comma}\n{}", serde_json::to_string(&row)?)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        if self.json {
            writeln!(self.out, "\n]")?;
        }
        self.out.flush()
    }
}

pub(super) fn rounded(number: f64) -> f64 {
    (number * 1e6).round() / 1e6
}
