//! Stands in for every rover's gpsd, so that fixes and links follow one clock.

use std::io::Write;
use std::net::{IpAddr, TcpListener, TcpStream};

use caravan_netns::{LAPTOP, address};
use caravan_policy::units::Time;
use caravan_sim::TestbedWorld;
use serde_json::json;

const PORT: u16 = 2947;

pub struct GpsServer {
    listener: TcpListener,
    /// Each with the rover that it came from.
    clients: Vec<(usize, TcpStream)>,
    last_second: Option<u64>,
}

/// What an agent's `--gps` is set to.
pub fn source() -> String {
    format!("gpsd://{LAPTOP}:{PORT}")
}

impl GpsServer {
    pub fn new() -> anyhow::Result<Self> {
        let listener = TcpListener::bind((LAPTOP, PORT))?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, clients: Vec::new(), last_second: None })
    }

    /// Sends each rover one report a second.
    pub fn feed(&mut self, world: &TestbedWorld, now: Time) {
        let second = (now - Time::ZERO).as_secs();
        if self.last_second.replace(second) == Some(second) {
            return;
        }
        while let Ok((stream, from)) = self.listener.accept() {
            let rover = (0..world.rovers()).find(|&it| IpAddr::from(address(it)) == from.ip());
            // An agent that has stopped reading must not hold up the radio.
            let is_usable = stream.set_nonblocking(true).is_ok();
            self.clients.extend(rover.filter(|_| is_usable).map(|rover| (rover, stream)));
        }
        self.clients.retain_mut(|(rover, stream)| {
            let report =
                world.fix(second, *rover).map_or(json!({ "class": "TPV", "mode": 1 }), |fix| {
                    let (place, speed) = (fix.place, fix.speed.map(|speed| speed.0));
                    json!({
                        "class": "TPV", "mode": 3, "lat": place.lat, "lon": place.lon,
                        "speed": speed, "track": fix.course,
                    })
                });
            stream.write_all(format!("{report}\n").as_bytes()).is_ok()
        });
    }
}
