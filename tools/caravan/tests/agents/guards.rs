//! Bad traffic, sent on loopback to agents that the test started, changes nothing.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::thread;

use caravan_core::{Attributes, Code, Name, Scheme};
use caravan_protocol::api::{Put, Reply, Request, Upload, Wait};
use serde_json::json;

use crate::rig::{PATIENCE, Rig, wait_for};

const PUT: Request = Request::Put(Put {
    code: Code::DEFAULT,
    chunk: 1 << 20,
    scheme: Scheme::Rs,
    wait: Wait::Local,
});

#[test]
fn bad_datagrams_are_counted_and_a_replayed_one_costs_one_call() {
    let mut rig = Rig::empty();
    // An agent answers an unknown heartbeat by calling the port that it came from.
    let both = |_| {
        let (calls, address) = rig.listen();
        Some((UdpSocket::bind(address).ok()?, calls))
    };
    let ports: Vec<_> = (0..100).filter_map(both).take(20).collect();
    let (socket, mut beat) = (&ports[0].0, vec![0; 200]);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    rig.start("gone", &["--peer", &socket.local_addr().unwrap().to_string()]);
    let len = socket.recv(&mut beat).unwrap();
    beat.truncate(len);
    rig.kill("gone");
    rig.start("r1", &[]);

    let mut sent = 0;
    let mut send_bad = |datagrams: Vec<Vec<u8>>| {
        for datagram in datagrams {
            socket.send_to(&datagram, rig.address("r1")).unwrap();
            sent += 1;
        }
        wait_for("the count", || rig.json("r1", &["status"])["foreign_datagrams"] == sent);
    };
    let calls = || {
        ports.iter().for_each(|(_, calls)| calls.set_nonblocking(true).unwrap());
        ports.iter().flat_map(|(_, calls)| calls.incoming().map_while(Result::ok)).count()
    };
    send_bad((0..len).map(|at| flipped(&beat, at)).collect());
    send_bad((0..len).map(|cut| beat[..cut].to_vec()).collect());
    send_bad([1, 9000].map(|extra| [beat.clone(), vec![0; extra]].concat()).into());
    assert_eq!(calls(), 0);

    for (socket, _) in &ports {
        socket.send_to(&beat, rig.address("r1")).unwrap();
    }
    send_bad(vec![vec![0]]);
    let mut made = 0;
    wait_for("a call", || {
        made += calls();
        made > 0
    });
    assert_eq!(rig.json("r1", &["status"])["peers"], json!([]));
    assert_eq!(made + calls(), 1);
}

#[test]
fn a_replayed_altered_or_truncated_command_does_nothing() {
    let rig = Rig::of(1);
    fs::write(rig.path("kept"), "contents").unwrap();
    rig.run("r1", &["put", "kept", "--wait", "local"]);
    let (removed, recorded) = remove_through_tap(&rig, |_, byte| Some(byte));
    assert!(removed);
    rig.run("r1", &["put", "kept", "--wait", "local"]);

    let altered = (0..recorded.len()).map(|at| flipped(&recorded, at));
    let truncated = (0..recorded.len()).map(|cut| recorded[..cut].to_vec());
    for bytes in altered.chain(truncated).chain([recorded.clone(), vec![0xff; 1 << 20]]) {
        let mut stream = TcpStream::connect(rig.address("r1")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        // The agent may hang up at any point, which is as it should be.
        stream.write_all(&bytes).and_then(|()| stream.shutdown(Shutdown::Write)).ok();
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).ok();
        assert!(answer.len() < 128, "it got further than the handshake's answer");
    }

    // The same in a live connection: in the handshake's last message, and all along the request.
    for place in (recorded.len() - 90..recorded.len()).rev().step_by(11) {
        assert!(!remove_through_tap(&rig, |at, byte| Some(byte ^ u8::from(at == place))).0);
        assert!(!remove_through_tap(&rig, |at, byte| (at < place).then_some(byte)).0);
    }
    rig.check("r1", "kept");
}

#[test]
fn idle_connections_keep_out_neither_a_peer_nor_the_host_tool() {
    let mut rig = Rig::of(1);
    let agent = rig.address("r1").to_owned();
    let crowd = || -> Vec<_> {
        let idle = |number: usize| {
            let mut stream = TcpStream::connect(&agent).unwrap();
            // Some begin a handshake, and never finish it.
            stream.write_all(&[1, 48, 0][..number % 4]).ok();
            stream
        };
        (0..300).map(idle).collect()
    };
    let idle = crowd();
    rig.start("r2", &[]);
    rig.wait_until_met();
    drop(idle);

    let _idle = crowd();
    fs::write(rig.path("file"), "contents").unwrap();
    rig.run("r2", &["put", "file"]);
    rig.wait_until_agreed();
    assert_eq!(rig.json("r1", &["ls"])[0]["survives"], 1);
    #[cfg(target_os = "linux")]
    assert!(fs::read_dir(format!("/proc/{}/fd", rig.pid("r1"))).unwrap().count() < 200);
}

#[tokio::test]
async fn a_member_cannot_send_an_oversized_frame() {
    let rig = Rig::of(1);
    for (len, is_taken) in [(1 << 20, false), (1 << 19, true)] {
        let (bytes, mut session) = (vec![7; len], rig.client("r1").call(PUT).await.unwrap());
        let begin = Upload::Begin(Name::new("file").unwrap(), Attributes::default(), None);
        let end = Upload::End(blake3::hash(&bytes).into());
        let put = async {
            for part in [begin, Upload::Bytes(bytes.into()), end, Upload::Finish] {
                session.upload(&part).await?;
            }
            session.flush().await?;
            session.next().await
        };
        assert_eq!(put.await.is_ok(), is_taken);
        assert_eq!(rig.run("r1", &["ls", "--json"]).contains("file"), is_taken);
    }
    let long_request = rig.client("r1").call(Request::List(vec![b'a'; 20_000].into())).await;
    assert!(long_request.unwrap().next().await.is_err());
}

#[tokio::test]
async fn too_many_commands_are_refused_by_name_and_peers_still_get_in() {
    let mut rig = Rig::of(1);
    let (client, mut held) = (rig.client("r1"), Vec::new());
    for _ in 0..128 {
        held.push(client.call(PUT).await.unwrap());
    }
    let refusal = client.call(Request::Status).await.unwrap().next().await.unwrap_err();
    assert!(refusal.to_string().contains("busy with 128 other commands"), "{refusal}");
    rig.start("r2", &[]);
    wait_for("r2 to get in", || rig.in_reach("r2") == 1);

    held[0].upload(&Upload::Finish).await.unwrap();
    held[0].flush().await.unwrap();
    while !matches!(held[0].next().await.unwrap(), Reply::Stored(_)) {}
    assert_eq!(rig.json("r1", &["status"])["name"], "r1");
}

fn flipped(bytes: &[u8], at: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1;
    bytes
}

/// Runs `rm kept`, passing each byte that it sends through `alter`, where `None` cuts the line.
/// Returns whether it succeeded, and what the agent got.
fn remove_through_tap(rig: &Rig, alter: impl Fn(usize, u8) -> Option<u8>) -> (bool, Vec<u8>) {
    let (tap, address) = rig.listen();
    let mut remove = rig.command("r1", &["rm", "kept"]);
    remove.args(["--agent", &address]);
    thread::scope(|scope| {
        let removed = scope.spawn(|| remove.output().unwrap().status.success());
        let caller = tap.accept().unwrap().0;
        // The agent gives a handshake only so long, so it is called no sooner than this.
        let mut agent = TcpStream::connect(rig.address("r1")).unwrap();
        let (mut answers, mut back) = (agent.try_clone().unwrap(), caller.try_clone().unwrap());
        scope.spawn(move || {
            io::copy(&mut answers, &mut back).ok();
            back.shutdown(Shutdown::Both).ok();
        });
        caller.set_read_timeout(Some(PATIENCE)).unwrap();
        let bytes = io::BufReader::new(caller).bytes().map_while(Result::ok);
        let passed = bytes.enumerate().map_while(|(at, byte)| alter(at, byte));
        let passed = passed.take_while(|&byte| agent.write_all(&[byte]).is_ok()).collect();
        agent.shutdown(Shutdown::Write).ok();
        (removed.join().unwrap(), passed)
    })
}
