//! Real agents beside rovers of another release, which the test plays over the real protocol.

use caravan_core::catalog::{Entry, Head};
use caravan_core::wire::{Hello, Message};
use caravan_core::{BootId, Extension, Kind, Relayed, RoverId};
use caravan_protocol::FleetKey;
use caravan_protocol::api::Reply;
use caravan_protocol::channel::Channel;
use caravan_protocol::features::{EXTENSIONS, Features};
use caravan_protocol::handshake::{ControlFrame, Dialler, Greeting, Purpose};
use caravan_protocol::identity::Identity;
use caravan_protocol::key::Roster;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::rig::{PATIENCE, Rig, wait_for};

/// A fact that only the later release knows.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Weather(String);

impl Kind for Weather {
    const KIND: u32 = 9000;
}

/// A message that only the later release knows.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct ComeHome(u64);

impl Kind for ComeHome {
    const KIND: u32 = 9001;
}

/// A rover that the test plays.
struct Stranger {
    id: RoverId,
    channel: Channel,
}

impl Stranger {
    /// Connects to `rover`, and says `first` with these features after it.
    async fn call<T: Serialize>(
        rig: &Rig,
        rover: &str,
        features: &Features,
        first: impl FnOnce(RoverId) -> T,
    ) -> Self {
        let (key, identity) =
            (FleetKey::load(&rig.path("fleet.key")).unwrap(), Identity::generate());
        let (id, dialler) = (identity.rover(), Dialler::new(watch::channel(key).1, identity, None));
        let (mut channel, _) =
            dialler.dial_bare(rig.address(rover).parse().unwrap()).await.unwrap();
        channel.sender.send(&features.after(first(id))).await.unwrap();
        Self { id, channel }
    }

    async fn join(rig: &Rig, rover: &str, name: &str, features: &Features) -> Self {
        let greet = |id: RoverId| {
            let hello = Hello {
                rover: id,
                boot: BootId(id.0),
                name: name.into(),
                broadcasts: false,
                group: None,
            };
            Purpose::Control(Greeting { hello, roster: Roster::default().progress() }, 1)
        };
        let mut stranger = Self::call(rig, rover, features, greet).await;
        let (_, theirs): (Greeting, _) =
            Features::split(stranger.channel.receiver.receive().await.unwrap());
        assert!(theirs.0.contains(EXTENSIONS));
        stranger
    }

    async fn send(&mut self, frame: &impl Serialize) {
        self.channel.sender.send(frame).await.unwrap();
    }

    /// Sends `question`, and returns what `answer` makes of the first message that it accepts.
    async fn ask<T>(&mut self, question: Message, answer: fn(Message) -> Option<T>) -> T {
        self.send(&ControlFrame::Core(question)).await;
        let wait = async {
            loop {
                if let ControlFrame::Core(message) = self.channel.receiver.receive().await.unwrap()
                    && let Some(answer) = answer(message)
                {
                    return answer;
                }
            }
        };
        timeout(PATIENCE, wait).await.unwrap()
    }

    /// The extensions in the agent's catalog.
    async fn pull(&mut self) -> Vec<Extension> {
        let heads = |message| if let Message::Heads(heads) = message { Some(heads) } else { None };
        let heads = self.ask(Message::Compare(vec![0]), heads).await;
        let wanted = Message::Want(heads.into_iter().map(|head| Head { seq: 0, ..head }).collect());
        let entries =
            |message| if let Message::Entries(page) = message { Some(page) } else { None };
        self.ask(wanted, entries).await.iter().filter_map(|it| it.fact.extension()).collect()
    }
}

#[tokio::test]
async fn an_unknown_fact_and_message_cross_an_agent_and_outlast_its_restart() {
    let mut rig = Rig::of(1);
    let mut sender = Stranger::join(&rig, "r1", "sender", &Features::ours()).await;
    let (at, fact) =
        (Head { boot: BootId(1), seq: 1 }, Extension::new(&Weather("dust".into())).into());
    sender.send(&ControlFrame::Core(Message::News(vec![Entry { at, fact }]))).await;
    // Frames that fit no type at all cost nothing that follows them.
    sender.send(&(99_u32, "a frame of a new kind")).await;
    sender.send(&(0_u32, 99_u32, "a message of a new variant")).await;
    sender.send(&ControlFrame::Extension(Extension::new(&ComeHome(7)))).await;
    assert_eq!(sender.pull().await.len(), 2);
    rig.store("r1", "ordinary", 1000);

    rig.kill("r1");
    std::fs::remove_file(rig.path("r1/index.redb")).unwrap();
    rig.start("r1", &[]);
    rig.start("r2", &[]);
    rig.wait_until_met();
    rig.run("r2", &["put", "ordinary", "second"]);
    rig.wait_until_agreed();
    assert!(!rig.log("r1").contains("damaged bytes"));
    rig.kill("r1");

    let arrived = Stranger::join(&rig, "r2", "receiver", &Features::ours()).await.pull().await;
    let weather = Vec::from_iter(arrived.iter().filter_map(Extension::read::<Weather>));
    assert_eq!(weather, [Weather("dust".into())]);
    let relayed = arrived.iter().find_map(Extension::read::<Relayed>).unwrap();
    assert_eq!((relayed.from, relayed.message.read()), (sender.id, Some(ComeHome(7))));
    assert_eq!(rig.json("r2", &["layout", "show"])["version"], 0);
}

#[tokio::test]
async fn an_unknown_request_is_answered_with_what_to_do() {
    let rig = Rig::of(1);
    let mut caller = Stranger::call(&rig, "r1", &Features::ours(), |_| (2_u32, 99_u32)).await;
    let reply = caller.channel.receiver.receive().await.unwrap();
    assert!(matches!(reply, Reply::Failed(why) if why.contains("upgrade")));
}

#[tokio::test]
async fn status_and_doctor_name_the_rovers_that_want_an_upgrade() {
    let rig = Rig::of(1);
    let upgrades = || rig.json("r1", &["status"])["upgrades"].take();
    assert_eq!(upgrades(), json!([]));

    let _older = Stranger::join(&rig, "r1", "older", &Features::default()).await;
    wait_for("r1 to name the older rover", || upgrades()[0]["rover"] == "older");
    let missed = upgrades()[0]["misses"][0].as_str().unwrap().to_owned();
    for command in [&["status"][..], &["doctor", "--only", "version"]] {
        let said = rig.run("r1", command);
        assert!(said.contains("older runs an older release") && said.contains(&missed), "{said}");
    }

    let mut features = Features::ours();
    features.0.insert("teleport".into());
    let _newer = Stranger::join(&rig, "r1", "newer", &features).await;
    let own = json!({"rover": "r1", "misses": ["the feature `teleport`"]});
    wait_for("r1 to name itself", || upgrades()[1] == own);
}
