use std::io::{self, Cursor};

use super::*;

fn read(content: &str) -> Result<Vec<(f64, String, Option<f64>)>, Error> {
    let source = Cursor::new(content.to_owned());
    let mut table = Table::new(source, "t.csv", &["time", "rover", "lat"])?;
    let (time, rover, lat) = (table.column("time")?, table.column("rover")?, table.column("lat")?);
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        rows.push((row.timestamp(time)?.seconds(), row.label(rover)?, row.optional_number(lat)?));
    }
    Ok(rows)
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let clean = [(0.5, "Zoë".to_owned(), Some(47.125)), (2.0, "b".to_owned(), None)];
    for content in [
        "time,rover,lat\n0.5,Zoë,47.125\n2,b,",
        "\u{feff}Time ; ROVER ; Latitude\r\n0,5 ; Zoë ; 47,125\r\n;;\r\n2;b;#N/A\r\n",
        "lat\tnote\trover\ttime\r47,125\t\"two\rlines\"\tZoe\u{308}\t0,5\r\t\tb\t2\r",
        "sep=:\ntime:rover:lat\n0.5:Zoë:47.125\n2:b\n",
        "Rover time, \"day 1\n\ntime,rover,lat,\ns,,deg\n0.5, \"Zoë\", 47.125,\n  \n2,b,,\n",
        "```csv\ntime,rover,lat\n\"0,5\",Zoë,\"47,125\"\n# pause\ntime,rover,lat\n2,b,\n```\n",
        "time rover lat\n1970-01-01T00:00:00.5Z Zoë 47.125\n00:00:02 b NaN\n",
    ] {
        assert_eq!(read(content).unwrap(), clean, "{content:?}");
    }
}

#[test]
fn errors_name_the_place_and_the_cause() {
    for (content, expected) in [
        ("\n", "t.csv: the file is empty"),
        ("PK\x03\x04\x14", "save the table as CSV"),
        (
            "Title\ntime;rover\n1;a",
            "no column named lat; the closest to a header is \"time;rover\"",
        ),
        ("time,rover,lat,Lat\n", "line 1: more than one column is named lat"),
        ("T\rtime,rover,lat\r1,\"a\rb\",2\r\r\r2,a,x", "line 7, column lat: \"x\" is not a number"),
        ("time,rover,lat\n1,a,\x1b[2J", "\"\\u{1b}[2J\" is not a number"),
        ("time,rover,lat\n1,,2", "line 2, column rover: \"\" is empty"),
        ("time,rover,lat\n1,a,47,5", "line 2: the row has more cells than the header's 3"),
        ("time,rover,lat\n1,a,\"1,234\"", "could have thousands or decimals"),
        ("time,lat,rover\n1,2,\"a\n2,2,b\n", "line 2: a quote is opened and never closed"),
        ("time,rover,lat\n01/02/2025 10:00,a,1", "which is the day"),
    ] {
        let message = read(content).unwrap_err().to_string();
        assert!(message.contains(expected), "{content:?}: {message}");
    }
}

#[test]
fn an_endless_row_is_refused_at_the_limit() {
    for (start, filler, line) in [("", b'x', 1), ("time\n1\n", b'x', 3), ("time\n\"", b'\n', 2)] {
        let source = start.as_bytes().chain(io::repeat(filler));
        let message = Table::new(source, "t.csv", &["time"]).err().unwrap().to_string();
        assert!(message.contains(&format!("line {line}: the row is over")), "{message}");
    }
}

#[test]
fn rows_beyond_the_sample_follow_in_order() {
    let rows: String = (0..20_000).map(|second| format!("{second},a,1\n")).collect();
    let rows = read(&format!("time,rover,lat\n{rows}")).unwrap();
    assert!(rows.iter().map(|row| row.0).eq((0..20_000).map(f64::from)));
}
