use caravan_hal::gps::Decoder;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::receiver::{PLACE, decode, locked, searching, sentence, sentences, summary};

const NOON: &str = "2026-06-01 12:00:00 47.50000 -8.25000 5.1 90.0";
const BARE_NOON: &str = "- 12:00:00 47.50000 -8.25000 - -";

fn stamps(lines: &str) -> Vec<String> {
    let stamp = |line: String| line.split(' ').take(2).collect::<Vec<_>>().join(" ");
    summary(sentences(lines)).into_iter().map(stamp).collect()
}

#[test]
fn an_epochs_sentences_merge_from_any_talker() {
    for talker in ["GP", "GN", "GL", "GA", "GB", "BD", "QZ", "II"] {
        let log = sentences(&format!(
            "{talker}ZDA,120000.00,01,06,2026,+00,00
             {talker}GNS,120000.00,@,NDAN,11,1.0,400.0,47.0,,,V
             {talker}VTG,90.0,T,,M,,N,18.52,K,A
             {talker}GLL,@,120000.004,A"
        ));
        assert_eq!(summary(log), [NOON]);
    }
}

#[test]
fn one_kind_of_sentence_is_enough_and_empty_fields_are_unknown() {
    for line in [
        "GPGLL,@,120000,A",
        "GPGLL,@,120000,A,D",
        "GPGGA,120000,@,1,,,,,,,,",
        "GPRMC,120000,A,@,,,,,",
        "GPRMC,120000,A,@,nan,999.9,000000,0,A",
    ] {
        assert_eq!(summary(sentences(line)), [BARE_NOON], "{line}");
    }
}

#[test]
fn no_lock_gives_no_fix() {
    for lines in [
        "GPRMC,120000,V,@,0.0,0.0,010626,,",
        "GPRMC,120000,A,@,0.0,0.0,010626,,,N",
        "GPGGA,120000,@,0,08,1.0,,,,,,",
        "GPGGA,120000,@,1,00,1.0,,,,,,",
        "GPGLL,@,120000,N,V",
        "GNGNS,120000,@,NNN,00,,,,,",
        "GPGGA,120000,@,6,00,,,,,,,\nGPRMC,120000,V,@,,,010626,,,E",
        "GPRMC,120000,A,0000.0000,N,00000.0000,E,0.0,0.0,010626,,,A",
        "GPRMC,120000,A,36000.0000,N,72000.0000,E,0.0,0.0,010626,,,A",
        "GPRMC,120000,A,4775.0000,N,00815.0000,W,0.0,0.0,010626,,,A",
        "GPRMC,120000,A,4730.0000,,00815.0000,,0.0,0.0,010626,,,A",
        "GPRMC,120000,A,,,,,0.0,0.0,010626,,,A",
        "PGRMC,120000,A,@,0.0,0.0,010626,,,A",
    ] {
        assert_eq!(decode(sentences(lines)), [], "{lines}");
    }
}

#[test]
fn one_constellation_with_a_lock_is_enough() {
    let log =
        "GLGGA,120000,,,,,0,00,,,,,,,\nGPGGA,120000,@,1,05,,,,,,,\nGAGGA,120000,,,,,0,,,,,,,,";
    assert_eq!(summary(sentences(log)), [BARE_NOON]);
}

#[test]
fn accuracy_is_stated_or_follows_from_the_kind_of_fix() {
    let accuracy = |lines| decode(sentences(lines))[0].fix.accuracy.map(|metres| metres.0);
    assert_eq!(accuracy("GPGLL,@,120000,A"), None);
    assert_eq!(accuracy("GPGGA,120000,@,1,08,2.0,,,,,,"), Some(5.0));
    assert_eq!(accuracy("GPGGA,120000,@,4,08,2.0,,,,,,"), Some(0.1));
    assert_eq!(accuracy("GPGGA,120000,@,6,00,0.5,,,,,,"), Some(25.0));
    assert_eq!(accuracy("GPGGA,120000,@,1,08,2.0,,,,,,\nGPGST,120000,9,,,,1.5,0.8,3"), Some(1.5));
}

#[test]
fn the_spelling_of_a_line_does_not_matter() {
    let rmc = format!("GPRMC,120000.00,A,{PLACE},10.0,90.0,010626,,,A");
    let (whole, zeros) = (sentence(&rmc), "0".repeat(40));
    for log in [
        sentence(&rmc.replace(".0000", &format!(".{zeros}"))),
        whole.replace("\r\n", ""),
        whole.replace("\r\n", "\r"),
        format!("\u{feff}NMEA,{},1780315200000\n", whole.trim()),
        format!("${rmc}\n"),
        format!("${rmc}"),
        format!("{}{whole}", &whole[20..]),
        format!("{}{whole}", &whole[..40]),
        format!("{whole}{whole}"),
    ] {
        assert_eq!(summary(&log), [NOON], "{log}");
    }
}

#[test]
fn a_corrupt_or_cut_line_gives_no_fix() {
    assert_eq!(decode(locked(0.0).replace("4730", "4830")), []);
    assert_eq!(decode(format!("$GPRMC,120000,A,{PLACE},1\r\n")), []);
}

#[test]
fn a_date_1024_weeks_early_is_mended() {
    for date in ["010626", "161006", "020387"] {
        assert_eq!(summary(sentences(&format!("GPRMC,120000,A,@,10,90,{date},,"))), [NOON]);
    }
    assert_eq!(stamps("GPRMC,120000,A,@,,,010115,,"), ["2015-01-01 12:00:00"]);
}

#[test]
fn the_date_turns_at_midnight() {
    let turned = ["2025-12-31 23:59:59", "2026-01-01 00:00:00"];
    let before = "GPRMC,235959,A,@,,,311225,,";
    assert_eq!(stamps(&format!("{before}\nGPGLL,@,000000,A")), turned);
    assert_eq!(stamps(&format!("{before}\nGPRMC,000000,A,@,,,311225,,")), turned);
    assert_eq!(stamps("GPZDA,000001,01,01,2026,,\nGPGLL,@,235959,A\nGPGLL,@,000000,A"), turned);
}

#[test]
fn a_date_given_without_a_lock_is_not_carried_on() {
    assert_eq!(stamps("GPRMC,115959,V,,,,,,,060180,,\nGPGLL,@,120000,A"), ["- 12:00:00"]);
}

#[test]
fn odd_times_are_read() {
    assert_eq!(stamps("GPGLL,@,93000.5,A"), ["- 09:30:00.5"]);
    assert_eq!(stamps("GPGLL,@,235960,A"), ["- 23:59:59.999"]);
    assert_eq!(stamps("GPGLL,@,250000,A"), [""; 0]);
    // Several epochs a second, stamped in whole seconds.
    let fast = "GPGLL,@,120000,A\nGPGLL,4730.0010,N,00815.0000,W,120000,A";
    assert_eq!(stamps(fast), ["- 12:00:00"; 2]);
}

#[test]
fn a_fix_is_released_with_its_last_sentence() {
    let mut decoder = Decoder::new();
    assert_eq!(decoder.push((locked(0.0) + &locked(1.0) + &locked(2.0)).as_bytes()).len(), 3);
    for second in 3..40 {
        let epoch = locked(second.into());
        assert_eq!(decoder.push(epoch.as_bytes()), decode(epoch));
    }
    assert_eq!(decoder.finish(), []);
}

#[test]
fn talking_without_a_lock_is_told_from_garbage() {
    let mut random = Pcg32::seed_from_u64(1);
    let garbage: Vec<u8> = (0..1_000_000).map(|_| random.random()).collect();
    let mut decoder = Decoder::new();
    assert_eq!((decoder.push(&garbage), decoder.messages()), (vec![], 0));
    assert_eq!((decoder.push(searching().as_bytes()), decoder.messages()), (vec![], 2));
}

#[test]
fn noise_between_lines_and_the_size_of_reads_change_nothing() {
    let clean: String = (0..50).map(|second| locked(second.into())).collect();
    let mut random = Pcg32::seed_from_u64(2);
    let mut noisy = Vec::new();
    for line in clean.lines() {
        noisy.extend([&b"\xB5\x62\x01\x07\x5C\x00"[..], b"$GP", b""][random.random_range(0..3)]);
        noisy.extend((0..random.random_range(0..30)).map(|_| random.random::<u8>()));
        noisy.extend(line.bytes());
    }
    for size in [1, 7, 4096] {
        let mut decoder = Decoder::new();
        let mut epochs: Vec<_> = noisy.chunks(size).flat_map(|read| decoder.push(read)).collect();
        epochs.extend(decoder.finish());
        assert_eq!((epochs.len(), epochs), (50, decode(&clean)));
    }
}
