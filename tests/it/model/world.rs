//! What can happen in one step, and what must hold after it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gktp::document::Group;
use gktp::gms::{Changes, Error, KeyState};
use gktp::payload::KeyId;
use jiff::SignedDuration;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::cast::*;
use super::gms::Gms;
use super::radio::{Letter, Radio};

/// The errors of a GMS's clock. Those of a radio's are the same.
const CLOCK_ERRORS: [i64; 6] = [0, 3, -70, 2 * HOUR, -2 * HOUR, 20 * DAY];
/// How long a key for use at once may take to become active.
const SETTLING: i64 = 6;

pub(super) struct World {
    rng: StdRng,
    /// The true time.
    time: i64,
    gmss: [Gms; 2],
    radios: BTreeMap<Name, Radio>,
    /// The members of each group, and the constituents of the temporary group while it exists.
    members: BTreeMap<Name, BTreeSet<Name>>,
    /// How often someone has left each group.
    leavings: HashMap<Name, usize>,
    /// For each key, how often someone had left its group when it was made. Later leavers hold it.
    made_after: HashMap<KeyId, usize>,
    /// Every document that was ever sent.
    letters: Vec<Letter>,
    pub(super) log: Vec<String>,
}

impl World {
    pub(super) fn new(seed: u64) -> Self {
        let mut world = Self {
            rng: StdRng::seed_from_u64(seed),
            time: 0,
            // Each kind of keeper gets to be the owner, and to be the one who adopts.
            gmss: [0, 1].map(|provider| Gms::new(provider, seed % 2 == provider as u64)),
            radios: RADIOS.map(|name| (name, Radio::new(name))).into(),
            members: GROUPS.map(|group| (group, BTreeSet::new())).into(),
            leavings: HashMap::new(),
            made_after: HashMap::new(),
            letters: Vec::new(),
            log: Vec::new(),
        };
        for (group, members) in GROUPS.into_iter().zip([[0, 1, 3], [1, 2, 4], [0, 3, 4]]) {
            world
                .members
                .insert(group, members.map(|index| RADIOS[index]).into());
            world.store(group);
        }
        world
    }

    pub(super) fn step(&mut self) {
        let group = self.pick(&GROUPS);
        let has_incident = self.members.contains_key(INCIDENT);
        let keyed = if has_incident && self.rng.random() {
            INCIDENT
        } else {
            group
        };
        match self.rng.random_range(0..20) {
            0..5 => self.join_or_leave(group),
            5..7 => self.rotate(keyed),
            7..9 => self.revoke(keyed),
            9..12 => self.regroup(group),
            12..15 => self.pass_time(),
            15..17 => self.step_clock(provider(group)),
            17 => self.change_certificates(provider(group)),
            18 => self.change_lifetime(provider(group)),
            _ => self.catch_up(),
        }
        for index in 0..2 {
            let changes = self.gmss[index].renew();
            self.note_keys(&changes);
        }
        if self
            .members
            .get(INCIDENT)
            .is_some_and(|it| it.contains(MEDICS))
        {
            let letters = self.send(INCIDENT);
            self.deliver_badly(letters);
        }
        let letters = self.send(group);
        self.check_agreement(group, &letters);
        self.deliver_badly(letters);
        self.check_no_radio_goes_back();
    }

    fn join_or_leave(&mut self, group: Name) {
        let radio = self.pick(&RADIOS);
        let has_left = self.toggle(group, radio);
        let is_regrouped = self.is_regrouped(group);
        if has_left && is_regrouped {
            *self.leavings.entry(INCIDENT).or_default() += 1;
        }
        self.store(group);
        assert_eq!(self.gmss[provider(group)].serves(group, radio), !has_left);
        // Only the owner can replace the keys that a partner's leaver holds.
        if has_left && is_regrouped && group == MEDICS {
            let keys = self.gmss[0]
                .keys(INCIDENT, self.gmss[0].clock)
                .into_iter()
                .rev();
            for key in keys.filter(|key| matches!(key.state, KeyState::Coming | KeyState::Current))
            {
                let changes = self.gmss[0].revoke(INCIDENT, key.id);
                self.note_keys(&changes);
            }
        }
    }

    fn rotate(&mut self, group: Name) {
        let after = self.pick(&[0, 0, 30, HOUR, 7 * DAY]);
        self.say(format!("{group} is rotated for {after} s later"));
        let changes = self.gmss[provider(group)].rotate(group, after);
        self.note_keys(&changes);
    }

    fn revoke(&mut self, group: Name) {
        let gms = &self.gmss[provider(group)];
        let keys = gms.keys(group, gms.clock);
        let key = self.pick(&keys[keys.len().saturating_sub(3)..]);
        self.say(format!(
            "{} of {group} is revoked, being {}",
            key.id, key.state
        ));
        let changes = self.gmss[provider(group)].revoke(group, key.id);
        self.note_keys(&changes);
    }

    fn regroup(&mut self, group: Name) {
        if !self.members.contains_key(INCIDENT) {
            self.say(format!("{INCIDENT} is formed"));
            self.members.insert(INCIDENT, GROUPS.into());
        } else if self.rng.random_ratio(1, 3) {
            self.say(format!("{INCIDENT} is torn down"));
            self.members.remove(INCIDENT);
            *self.leavings.entry(INCIDENT).or_default() += 1;
            self.gmss[0].delete(INCIDENT).unwrap();
        } else {
            self.toggle(INCIDENT, group);
        }
        if self.members.contains_key(INCIDENT) {
            self.store(INCIDENT);
        }
        self.store(MEDICS);
    }

    fn pass_time(&mut self) {
        let seconds = self.pick(&[1, 2, 70, 4000, 2 * DAY, 8 * DAY]);
        self.wait(seconds.min((END - self.time).max(1)));
    }

    fn wait(&mut self, seconds: i64) {
        self.say(format!("{seconds} s pass"));
        self.time += seconds;
        self.gmss.iter_mut().for_each(|gms| gms.clock += seconds);
    }

    /// A wrong clock is put right, and a right one goes wrong.
    fn step_clock(&mut self, provider: usize) {
        let is_right = self.gmss[provider].clock == self.time;
        let error = if is_right {
            self.pick(&CLOCK_ERRORS[1..])
        } else {
            0
        };
        self.say(format!("the clock of {} is {error} s off", GMSS[provider]));
        self.gmss[provider].clock = self.time + error;
    }

    fn change_certificates(&mut self, provider: usize) {
        let (knows_other, with_rogue) = (!self.gmss[provider].knows_other, self.rng.random());
        let gms = GMSS[provider];
        self.say(format!(
            "{gms} knows its partner: {knows_other}; and a rogue: {with_rogue}"
        ));
        self.gmss[provider].load_certificates(knows_other, with_rogue);
    }

    fn change_lifetime(&mut self, provider: usize) {
        let seconds = self.pick(&[None, Some(600), Some(DAY), Some(10 * DAY)]);
        self.say(format!(
            "the keys of {} live for {seconds:?} s",
            GMSS[provider]
        ));
        let lifetime = seconds.map(SignedDuration::from_secs);
        let changes = self.gmss[provider].change_policy(|policy| policy.lifetime = lifetime);
        self.note_keys(&changes);
    }

    /// All is put right and delivered, so even the radios of two providers must agree.
    fn catch_up(&mut self) {
        self.say("clocks and certificates are put right".into());
        for index in 0..2 {
            self.gmss[index].clock = self.time;
            self.gmss[index].load_certificates(true, false);
            let changes = self.gmss[index].renew();
            self.note_keys(&changes);
        }
        self.wait(SETTLING);
        if self.is_regrouped(MEDICS) {
            for letter in self.send(INCIDENT) {
                self.gmss[1].adopt(&letter.document()).unwrap();
            }
        }
        for group in GROUPS {
            for letter in self.send(group) {
                self.deliver(&letter);
            }
        }
        let time = self.time + SETTLING;
        for group in GROUPS.into_iter().filter(|group| self.is_regrouped(group)) {
            for member in &self.members[group] {
                let key = self.radios[member].transmit_key(INCIDENT, time);
                assert_eq!(
                    key,
                    self.gmss[0].current(INCIDENT, time),
                    "{member} of {group}"
                );
                assert!(key.is_some());
            }
        }
    }

    /// Issues a group's documents, and checks whom they are sealed to.
    fn send(&mut self, group: Name) -> Vec<Letter> {
        let gms = &mut self.gmss[provider(group)];
        let (issued, unserved) = gms.issue(group);
        let members = self.members[group].iter().copied();
        let is_known = |name: &Name| gms.knows_other || provider(name) == provider(group);
        let (served, others): (Vec<_>, Vec<_>) = members.partition(is_known);
        let recipients = BTreeSet::from_iter(issued.iter().map(|it| it.recipient().clone()));
        assert_eq!(recipients, served.iter().map(|name| uri(name)).collect());
        assert_eq!(unserved, others.len());

        let is_in_use = |group| {
            let mut keys = gms.keys(group, gms.clock).into_iter();
            let key = keys.find(|key| key.state == KeyState::Current)?;
            (key.activation <= at(gms.clock + 1)).then_some((group, key.id))
        };
        let current = Vec::from_iter([group, INCIDENT].into_iter().filter_map(is_in_use));
        let mut letters = Vec::new();
        for to in served {
            let issued = issued.iter().find(|it| *it.recipient() == uri(to)).unwrap();
            let (document, current) = (issued.document(), current.clone());
            for list in document.lists() {
                assert!(list.temporary_group().is_none() || self.is_regrouped(group));
                let is_rogue = |octets| memchr::memmem::find(octets, b"kms.rogue").is_some();
                assert!(!list.gktps().iter().any(|gktp| is_rogue(gktp.octets())));
            }
            let xml = document.to_xml();
            letters.push(Letter {
                to,
                group,
                xml,
                current,
            });
        }
        letters.retain(|letter| group != INCIDENT || letter.to == MEDICS);
        self.letters.extend(letters.iter().cloned());
        letters
    }

    /// Drops some letters, mixes in old ones, and cuts GKTPs out of both.
    fn deliver_badly(&mut self, mut letters: Vec<Letter>) {
        letters.retain(|_| self.rng.random_ratio(3, 4));
        let recent = &self.letters[self.letters.len().saturating_sub(30)..];
        letters.extend(recent.sample(&mut self.rng, 2).cloned());
        for mut letter in letters {
            if self.rng.random_ratio(1, 3) {
                letter.cut(|| self.rng.random());
            }
            self.deliver(&letter);
        }
    }

    fn deliver(&mut self, letter: &Letter) {
        if let Some(radio) = self.radios.get_mut(letter.to) {
            return radio.read(letter);
        }
        let knows_owner = self.gmss[1].knows_other;
        match self.gmss[1].adopt(&letter.document()) {
            Ok(_)
            | Err(Error::FromTheFuture(_) | Error::NothingToAdopt(_) | Error::NoConstituent(_)) => {
            }
            Err(error) => assert!(!knows_owner, "{error}"),
        }
    }

    /// Had each member got its letter, all would be on the key that their GMS calls current.
    fn check_agreement(&self, group: Name, letters: &[Letter]) {
        let gms = &self.gmss[provider(group)];
        let time = gms.clock + SETTLING;
        for letter in letters {
            let (mut radio, to) = (self.radios[letter.to].restarted(), letter.to);
            radio.read(letter);
            let key = radio.transmit_key(group, time);
            assert_eq!(key, gms.current(group, time), "{to} on {group}");
            let key = key.expect("a group always has a key");
            assert_eq!(self.age(key, group), 0, "a leaver holds {key} of {group}");
            if group != MEDICS {
                assert_eq!(radio.is_regrouped(group), self.is_regrouped(group), "{to}");
            }
        }
    }

    fn check_no_radio_goes_back(&self) {
        for (name, radio) in &self.radios {
            for (group, used) in &radio.has_used {
                let newest = used.iter().map(|key| self.age(*key, group)).min();
                for error in CLOCK_ERRORS {
                    let key = radio.transmit_key(group, self.time + error);
                    let age = key.map(|key| self.age(key, group));
                    assert!(
                        age <= newest,
                        "{name} is back on {key:?} of {group}, {error} s off"
                    );
                }
            }
        }
    }

    /// How many leavers have gone since a key was made.
    fn age(&self, key: KeyId, group: Name) -> usize {
        let leavings = self.leavings.get(group).copied().unwrap_or(0);
        leavings - self.made_after.get(&key).copied().unwrap_or(leavings)
    }

    /// Tells whether the member has left.
    fn toggle(&mut self, group: Name, member: Name) -> bool {
        let members = self.members.get_mut(group).unwrap();
        let has_left = members.remove(member) || !members.insert(member);
        *self.leavings.entry(group).or_default() += usize::from(has_left);
        self.say(format!(
            "{member} {} {group}",
            if has_left { "leaves" } else { "joins" }
        ));
        has_left
    }

    /// Gives a group's document to its GMS.
    fn store(&mut self, group: Name) {
        let members = self.members[group].iter().map(|name| uri(name));
        let document = match group {
            INCIDENT => Group::temporary(uri(group), members),
            MEDICS if self.is_regrouped(group) => {
                Group::new(uri(group), members).regrouped_into(uri(INCIDENT))
            }
            _ => Group::new(uri(group), members),
        };
        let changes = self.gmss[provider(group)].update(document);
        self.note_keys(&changes);
    }

    fn note_keys(&mut self, changes: &Changes) {
        for key in &changes.keys {
            let mut names = GROUPS.into_iter().chain([INCIDENT]);
            let group = names.find(|name| uri(name) == key.group).unwrap();
            let leavings = self.leavings.get(group).copied().unwrap_or(0);
            self.made_after.entry(key.id).or_insert(leavings);
            let seconds = at(0).duration_until(key.activation).as_secs();
            self.say(format!(
                "    {} of {group} is {}, from {seconds}",
                key.id, key.state
            ));
        }
    }

    fn is_regrouped(&self, group: Name) -> bool {
        self.members
            .get(INCIDENT)
            .is_some_and(|constituents| constituents.contains(group))
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).unwrap().clone()
    }

    fn say(&mut self, entry: String) {
        self.log.push(format!("{:>8} {entry}", self.time));
    }
}
