use std::fs;

use caravan_store::Folder;
use tempfile::TempDir;

use super::*;
use crate::identity::Identity;

struct Fleet {
    scratch: TempDir,
    first: FleetKey,
    operator: OperatorKey,
}

struct Rover {
    identity: Identity,
    folder: Folder,
    ring: Keyring,
}

impl Fleet {
    /// Rovers r0, r1 and so on, which have all met.
    fn of<const N: usize>() -> (Self, [Rover; N]) {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("fleet.key");
        let first = FleetKey::create(&path).unwrap();
        let operator = OperatorKey::load(&OperatorKey::beside(&path), &first).unwrap();
        let fleet = Self { scratch, first, operator };
        let rovers: [_; N] = std::array::from_fn(|number| fleet.rover(&format!("r{number}")));
        for (one, other) in rovers.iter().flat_map(|one| rovers.iter().map(move |it| (one, it))) {
            one.ring.add_members(other.members());
        }
        (fleet, rovers)
    }

    fn rover(&self, name: &str) -> Rover {
        let identity = Identity::generate();
        let folder = Folder::lock(&self.scratch.path().join(name)).unwrap();
        Rover {
            ring: Keyring::open(self.first.clone(), &identity, name, &|it| folder.read(it)),
            identity,
            folder,
        }
    }

    fn plan(&self, through: &Rover, without: &[&str]) -> Result<RotationPlan, RotationError> {
        let news = [through.ring.news()];
        let without: Vec<_> = without.iter().map(ToString::to_string).collect();
        RotationPlan::new(
            &self.operator,
            through.identity.rover(),
            through.members(),
            news,
            &without,
        )
    }

    fn rotate(&self, through: &Rover, without: &[&str]) -> FleetKey {
        let key = self.operator.sign(&self.plan(through, without).unwrap());
        assert!(through.ring.learn(key.news()) && through.uses(&key));
        key
    }
}

impl Rover {
    fn members(&self) -> Vec<Member> {
        self.ring.roster().borrow().members().to_vec()
    }

    fn uses(&self, key: &FleetKey) -> bool {
        *self.ring.key().borrow() == *key
    }

    fn hears(&self, other: &Self) -> bool {
        self.ring.learn(other.ring.news())
    }

    fn restart(&mut self, given: &FleetKey) {
        self.ring.save(|name, bytes| self.folder.write(name, bytes)).unwrap();
        self.ring =
            Keyring::open(given.clone(), &self.identity, "again", &|it| self.folder.read(it));
    }
}

#[test]
fn a_key_survives_notepad_and_is_never_overwritten() {
    let (fleet, []) = Fleet::of();
    let path = fleet.scratch.path().join("fleet.key");
    assert!(matches!(FleetKey::create(&path), Err(KeyError::Exists(_))));

    let line = fs::read_to_string(&path).unwrap();
    let saved = format!("\u{feff}Team A\r\n\r\n {} \r\n", line.trim().to_uppercase());
    fs::write(&path, saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    assert!(FleetKey::load(&path).unwrap() == fleet.first);

    let mistyped =
        [&line[..30], if &line[30..31] == "0" { "1" } else { "0" }, &line[31..]].concat();
    for damaged in [&line[..line.len() - 3], &mistyped] {
        fs::write(&path, damaged).unwrap();
        assert!(matches!(FleetKey::load(&path), Err(KeyError::NotAKey(_))));
    }

    fs::remove_file(&path).unwrap();
    assert!(matches!(FleetKey::create(&path), Err(KeyError::Exists(_))) && !path.exists());
    assert!(OperatorKey::load(&OperatorKey::beside(&path), &fleet.first).is_ok());
}

#[test]
fn only_the_operators_own_unaltered_rotation_is_followed() {
    let ((fleet, [a, b]), (other, [])) = (Fleet::of(), Fleet::of());
    let plan = fleet.plan(&a, &[]).unwrap();
    assert!(!b.ring.learn(other.operator.sign(&plan).news()));

    let key = fleet.operator.sign(&plan);
    let sound = postcard::to_stdvec(&key.news()).unwrap();
    for at in 0..sound.len() {
        let mut altered = sound.clone();
        altered[at] ^= 1;
        assert!(!postcard::from_bytes(&altered).is_ok_and(|news| b.ring.learn(news)), "byte {at}");
    }
    assert!(b.uses(&fleet.first) && b.ring.learn(key.news()) && b.uses(&key));
}

#[test]
fn a_rover_never_goes_back_to_an_older_key() {
    let (fleet, [mut a, lost]) = Fleet::of();
    let (second, third) = (fleet.rotate(&a, &[]), fleet.rotate(&a, &["r1"]));
    assert!(lost.ring.learn(second.news()) && lost.hears(&a) && lost.uses(&second));
    assert!(!a.hears(&lost) && a.uses(&third));
    for given in [&fleet.first, &second] {
        a.restart(given);
        assert!(a.uses(&third) && a.ring.warnings().is_empty());
    }

    let (other, []) = Fleet::of();
    a.restart(&other.first);
    assert!(a.uses(&other.first) && a.members().len() == 1);
}

#[test]
fn a_damaged_key_in_the_data_folder_is_fetched_again() {
    let (fleet, [a, b]) = Fleet::of();
    let key = fleet.rotate(&a, &[]);
    b.folder.write("rotated.key", &key.text().as_bytes()[..100]).unwrap();
    let ring = Keyring::open(fleet.first.clone(), &b.identity, "r1", &|it| b.folder.read(it));
    assert!(ring.learn(a.ring.news()) && *ring.key().borrow() == key);
}

#[test]
fn rotations_made_apart_that_agree_end_in_one_key() {
    let (fleet, [a, b, _lost]) = Fleet::of();
    let keys = [fleet.rotate(&a, &["r2"]), fleet.rotate(&b, &["r2"])];
    assert!(a.hears(&b) != b.hears(&a));
    assert!(keys.iter().any(|key| a.uses(key) && b.uses(key)));
    assert!(a.ring.warnings().is_empty() && b.ring.warnings().is_empty());
}

#[test]
fn rotations_made_apart_never_let_a_lost_rover_back() {
    let (fleet, [mut a, b, x, y]) = Fleet::of();
    let without_x = fleet.rotate(&a, &["r2"]);
    fleet.rotate(&b, &["r3"]);
    let without_y = fleet.rotate(&b, &[]);
    assert!(a.hears(&b) && b.hears(&a) && a.uses(&without_x) && b.uses(&without_y));
    a.restart(&fleet.first);
    assert!(a.ring.warnings()[0].contains("the fleet is split"));

    let joined = fleet.rotate(&a, &[]);
    assert_eq!(joined.generation(), 4);
    assert!(b.hears(&a) && b.uses(&joined) && a.ring.warnings().is_empty());
    assert!([x, y].iter().all(|lost| lost.hears(&a) && lost.uses(&fleet.first)));
}

#[test]
fn a_lost_rover_cannot_hide_behind_another_name_or_slip_one_in() {
    let (fleet, [a, lost]) = Fleet::of();
    let code = fleet.plan(&a, &["r1"]).unwrap().code;
    a.ring.add_members(vec![Member { name: "harmless".into(), ..lost.members().remove(0) }]);
    let plan = fleet.plan(&a, &["r1"]).unwrap();
    let staying = plan.rovers.iter().filter(|rover| rover.stays).map(|rover| rover.id);
    assert_eq!((staying.collect(), &plan.code), (vec![a.identity.rover()], &code));

    a.ring.add_members(fleet.rover("r9").members());
    assert_ne!(fleet.plan(&a, &["r1"]).unwrap().code, code);
    assert!(matches!(fleet.plan(&a, &["r7"]), Err(RotationError::Unknown(_))));
    assert!(matches!(fleet.plan(&a, &["r0"]), Err(RotationError::OwnAgent(_))));
}

#[test]
fn the_roster_is_bounded_and_says_when_it_is_full() {
    let (_fleet, [a]) = Fleet::of();
    let member = |name: String| Member { key: [9; 32], name };
    a.ring.add_members(vec![member("long".repeat(17))]);
    assert_eq!(a.members().len(), 1);
    a.ring.add_members((0..2000).map(|number| member(number.to_string())).collect());
    assert_eq!(a.members().len(), Roster::MAX_MEMBERS);
    assert!(a.ring.warnings()[0].contains("the roster is full"));
}
