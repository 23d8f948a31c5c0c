//! The gpsd source against a mock, and against gpsd itself, both on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use caravan_hal::{Health, Report};
use caravan_policy::geo::LatLon;
use caravan_policy::readings::Fix;
use caravan_policy::units::{Metres, MetresPerSec};

use crate::running::{Running, fixes};

fn start() -> (TcpListener, String, Running) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let running = Running::gps(&format!("gpsd://{address}"));
    (listener, address, running)
}

fn answer(listener: &TcpListener, lines: &str) -> TcpStream {
    let (mut stream, _) = listener.accept().unwrap();
    let mut request = String::new();
    BufReader::new(&stream).read_line(&mut request).unwrap();
    assert!(request.starts_with("?WATCH={"), "{request}");
    // The source may hang up on a bad answer before it has all been sent.
    let _ = writeln!(stream, "{lines}");
    stream
}

fn is_unreachable(report: &Report) -> bool {
    matches!(report, Report::Health(_, Health::GpsdUnreachable(..)))
}

#[test]
fn each_epoch_of_one_receiver_gives_one_fix_and_a_restart_is_survived() {
    let (listener, _, running) = start();
    let session = r#"{"class":"VERSION","release":"3.25"}
        {"class":"TPV","device":"a","mode":1,"lat":1.0,"lon":1.0}
        {"class":"TPV","device":"a","mode":2,"lat":0,"lon":0}
        {"class":"TPV","device":"a","mode":3,"time":"1","lat":47.5,"lon":8,"speed":2,"track":90,"epx":6,"epy":4}
        {"class":"TPV","device":"a","mode":3,"time":"1","lat":47.5,"lon":8}
        {"class":"TPV","device":"b","mode":3,"time":"2","lat":10,"lon":10}
        {"class":"TPV","device":"a","mo
        {"class":"TPV","device":"a","mode":2,"time":"2","lat":47.6,"lon":8}"#;
    let moving = Fix {
        place: LatLon { lat: 47.5, lon: 8.0 },
        speed: Some(MetresPerSec(2.0)),
        course: Some(90.0),
        accuracy: Some(Metres(3.0)),
    };
    let bare =
        Fix { place: LatLon { lat: 47.6, lon: 8.0 }, speed: None, course: None, accuracy: None };
    for _ in 0..2 {
        drop(answer(&listener, session));
        running.until_health(Health::NoLock);
        assert_eq!(fixes(&running.until(is_unreachable)), [moving, bare]);
    }
}

#[test]
fn a_gpsd_without_a_receiver_is_named() {
    let (listener, address, running) = start();
    let _stream = answer(&listener, r#"{"class":"DEVICES","devices":[]}"#);
    running.until_health(Health::GpsdIdle(address));
}

#[test]
fn another_service_is_named_however_much_it_says() {
    for greeting in ["SSH-2.0-server".to_owned(), "x".repeat(100_000)] {
        let (listener, address, running) = start();
        let _stream = answer(&listener, &greeting);
        running.until_health(Health::NotGpsd(address));
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs gpsd"]
fn a_real_gpsd_is_picked_up_when_it_starts() {
    use std::process::{Child, Command};

    use crate::{receiver, serial};

    struct Gpsd(Child);

    impl Drop for Gpsd {
        fn drop(&mut self) {
            let _ = self.0.kill().and_then(|()| self.0.wait());
        }
    }

    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let running = Running::gps(&format!("gpsd://{address}"));
    running.until(is_unreachable);

    let dev = tempfile::tempdir().unwrap();
    let path = dev.path().join("gps");
    let _powered = serial::transmit(serial::plug(&path), 9600, receiver::locked);
    // In the foreground, reading at once, and never writing to the receiver.
    let flags = ["-N", "-n", "-b", "-s", "9600", "-S", &address.port().to_string()];
    let device = path.canonicalize().unwrap();
    let mut command = Command::new("gpsd");
    // Or it would announce these made-up fixes on the machine's D-Bus.
    command.env("DBUS_SYSTEM_BUS_ADDRESS", format!("unix:path={}/none", dev.path().display()));
    let _gpsd = Gpsd(command.args(flags).arg(device).spawn().unwrap());

    // gpsd takes a few epochs to learn which sentence ends one.
    let [.., fix] = [(); 10].map(|()| running.next_fix());
    assert_eq!((fix.place, fix.course), (LatLon { lat: 47.5, lon: -8.25 }, Some(90.0)));
    assert!((fix.speed.unwrap().0 - 5.144).abs() < 0.01, "{fix:?}");
}
