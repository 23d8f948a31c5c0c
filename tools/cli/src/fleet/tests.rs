use super::*;

const FLEET: &str = r#"
ssh-user = "pi"

[agent]
gps = "/dev/serial0"
range = 80

[[rover]]
name = "r1"
address = "10.74.0.1"

[[rover]]
name = "base"
address = "[fd00::2]:7500"
ssh = "admin@base.local:2222"
gps = "fixed:1,2"
"#;

fn parse(text: &str) -> Result<FleetFile, String> {
    FleetFile::parse(text, Path::new("/team/fleet.toml")).map_err(|error| error.to_string())
}

#[test]
fn a_rover_takes_the_fleets_settings_unless_it_has_its_own() {
    let fleet = parse(FLEET).unwrap();
    assert_eq!(fleet.key_file, Path::new("/team/fleet.key"));
    let described = Vec::from_iter(fleet.rovers.iter().map(|rover| {
        format!("{} {} {} {}", rover.address, rover.port(), rover.login, rover.settings)
    }));
    assert_eq!(
        described,
        [
            "10.74.0.1:7410 7410 pi@10.74.0.1 gps = \"/dev/serial0\"\nrange = 80\n",
            "[fd00::2]:7500 7500 admin@base.local:2222 gps = \"fixed:1,2\"\nrange = 80\n"
        ]
    );
}

#[test]
fn the_spelling_of_keys_makes_no_difference() {
    let respelt = FLEET.replace("ssh-user", "SSH_User").replace("address ", "Address\u{a0}");
    assert_eq!(parse(&respelt.replacen("[[rover]]", "[[Rover]]", 1)), parse(FLEET));
}

#[test]
fn no_word_can_act_as_an_option_or_as_shell_text() {
    let adhoc = format!("{FLEET}[adhoc]\ncountry = 'gb'\nssid = 'field'\ninterface = 'wlan1'")
        .replace("[fd00::2]:7500", "10.74.0.2");
    assert_eq!(parse(&adhoc).unwrap().adhoc.unwrap().frequency(), Some(2437));
    let words = ["pi", "r1", "10.74.0.1", "admin", "base.local", "2222", "gb", "field", "wlan1"];
    for word in words {
        for bad in ["-v", "a b", "a;b", "$(a)", "`a`", "a|b", "a/b", "%h", "a=b", "a@b@c", "é", ""]
        {
            assert!(parse(&adhoc.replacen(word, bad, 1)).is_err(), "{bad} for {word}");
        }
    }
}

#[test]
fn a_setting_stays_one_value_in_a_rovers_config() {
    let mut settings = AgentSettings::default();
    settings.set("gps", "replay:/a\"\nlisten = \"\\").unwrap();
    assert_eq!(settings.to_string().lines().count(), 1);
    assert_eq!(AgentSettings::parse(&settings.to_string()), Ok(settings));
}

#[test]
fn each_mistake_is_named() {
    let adhoc = "[adhoc]\ncountry = 'US'\nssid = 'a'\n";
    for (old, new, expected) in [
        ("ssh-user", "ssh-usr", r#"unknown key "ssh-usr"; did you mean "ssh-user"?"#),
        ("ssh-user", "gps", "an agent's settings go under [agent]"),
        ("ssh-user = \"pi\"", "fleet-version = 2\nnew = 1", "reads only 1; upgrade"),
        ("range = 80", "rang = 80", r#"[agent]: unknown key "rang"; did you mean "range"?"#),
        ("range = 80", "range = 0", "`range` can't be \"0\""),
        ("range = 80", "range = 80\nRange = 9", "\"range\" is set twice"),
        ("range = 80", "data-dir = '/mnt'", "always /var/lib/caravan"),
        ("range = 80", "record = 'logs'", "a folder's whole path"),
        ("range = 80", "record = '/a\" \"/etc'", "a folder's whole path"),
        ("address = \"10", "adress = \"10", r#"rover r1: unknown key "adress"; did you mean"#),
        ("10.74.0.1", "10.74.1", "rover r1: `address` can't be"),
        ("10.74.0.1", "0.0.0.0", "rover r1: `address` can't be"),
        ("10.74.0.1", "r1:99999", "rover r1: `address` can't be"),
        ("name = \"base\"", "", "[[rover]] number 2: `name` is missing"),
        ("\"base\"", "\"R1\"", "listed twice"),
        ("[fd00::2]:7500", "10.74.0.1:7410", "r1 has that address too"),
        ("\"r1\"", "“r1”", "line 9"),
        ("[agent]", &format!("{adhoc}[agent]"), "rover base: on an ad-hoc network"),
        ("[agent]", &format!("{adhoc}channel = 52\n[agent]"), "`channel` can't be 52"),
        ("[agent]", &format!("{adhoc}channel = 13\n[agent]"), "allows no channel 13"),
        (FLEET, "# nothing", "it is empty"),
        (FLEET, &"[[rover]]\n".repeat(241), "the limit is 240"),
        (FLEET, &format!("a = {}", "[".repeat(100_000)), "line 1"),
    ] {
        let message = parse(&FLEET.replacen(old, new, 1)).unwrap_err();
        assert!(message.contains(expected), "{expected}: {message}");
    }
}
