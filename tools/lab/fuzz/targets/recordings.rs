//! The files that `track` and `predict` read: each gives an error, or numbers that are all finite.

#![no_main]

use std::fs;
use std::io::Cursor;
use std::time::Duration;

use caravan_recordings::{predict, track};

/// A long recording rightly gives long output, so it is cut off here, as `head` would do.
const MAX_OUTPUT: usize = 8 << 10;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let (file, imu) = (folder.path().join("file"), folder.path().join("imu"));
    // What follows a form feed is the IMU's file.
    let mut parts = bytes.splitn(2, |&byte| byte == 0x0c);
    fs::write(&file, parts.next().unwrap()).unwrap();
    let imu = parts.next().map(|part| fs::write(&imu, part).map(|()| imu).unwrap());

    let second = Duration::from_secs(1);
    for (every, imu) in [(None, None), (Some(second), imu)] {
        let mut out = Cursor::new([0; MAX_OUTPUT]);
        track::run(&track::Args { file: file.clone(), imu, every, json: false }, &mut out).ok();
        let printed = String::from_utf8_lossy(out.get_ref());
        assert!(!printed.contains("NaN") && !printed.contains("inf"), "{printed}");
    }
    for score in [false, true] {
        let (trace, horizon, mut out) = (file.clone(), 2 * second, Cursor::new([0; MAX_OUTPUT]));
        let (model, range, shard_mib, json) = (None, 100.0, 4.0, false);
        let args = predict::Args { trace, horizon, model, range, shard_mib, score, json };
        predict::run(&args, &mut out).ok();
        // A link may have any label, so only its forecast is looked at.
        let printed = String::from_utf8_lossy(out.get_ref());
        let echoed = |word: &[u8]| bytes.windows(3).any(|bytes| bytes == word);
        assert!(!printed.contains(",NaN\n") || echoed(b"NaN"), "{printed}");
        assert!(!printed.contains(",inf\n") || echoed(b"inf"), "{printed}");
    }
});
