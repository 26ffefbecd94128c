//! The JSON that `gktp encode` reads.

#![no_main]

use gktp::inspect::rebuild;
use gktp::mikey::Message;
use gktp_fuzz::{Findings, KEYS, NO_KEYS, check_json, inspector, one_in, rng};
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use serde_json::Value;

fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    let Ok(json) = str::from_utf8(data) else {
        return;
    };
    if one_in(128, data) {
        for rebuilt in rebuild(json, &KEYS, &mut rng()).unwrap_or_default() {
            check_message(&rebuilt.octets);
        }
    }
    let Ok(all) = rebuild(json, &NO_KEYS, &mut rng()) else {
        return;
    };
    for rebuilt in &all {
        assert!(!rebuilt.renewed.contains(&"signature"));
        check_message(&rebuilt.octets);
    }
    // Without keys, a bare `message` is written as it stands.
    if let Ok(value @ Value::Object(_)) = serde_json::from_str(json)
        && let Ok(message) = serde_json::from_value::<Message>(value)
    {
        assert_eq!(all[0].octets, message.encode().unwrap());
    }
});

/// Whatever `encode` writes survives `decode --json` and `encode` again.
fn check_message(octets: &[u8]) {
    let found = Findings::of(&inspector(&NO_KEYS), octets);
    found.reports.iter().for_each(check_json);
}

// Most changes to octets only break the syntax, so most mutations edit one value instead.
fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let rng = &mut StdRng::seed_from_u64(seed.into());
    if rng.random_ratio(7, 8)
        && let Ok(mut value) = serde_json::from_slice::<Value>(&data[..size])
    {
        let other = pick(&mut value, rng).clone();
        edit(pick(&mut value, rng), other, rng);
        let json = value.to_string();
        if json.len() <= max_size {
            data[..json.len()].copy_from_slice(json.as_bytes());
            return json.len();
        }
    }
    fuzzer_mutate(data, size, max_size)
});

/// A value within `value`, most often a leaf.
fn pick<'a>(value: &'a mut Value, rng: &mut StdRng) -> &'a mut Value {
    let has_children = |value: &Value| {
        value.as_array().is_some_and(|items| !items.is_empty())
            || value.as_object().is_some_and(|fields| !fields.is_empty())
    };
    if !has_children(value) || rng.random_ratio(1, 16) {
        return value;
    }
    let child = match value {
        Value::Array(items) => items.iter_mut().choose(rng),
        // Half of the time into the payloads, which are most of the grammar.
        Value::Object(fields) => match fields.contains_key("message") && rng.random() {
            true => fields.get_mut("message"),
            false => fields.values_mut().choose(rng),
        },
        _ => None,
    };
    pick(child.unwrap(), rng)
}

fn edit(value: &mut Value, other: Value, rng: &mut StdRng) {
    match value {
        _ if rng.random_ratio(1, 16) => *value = Value::Null,
        _ if rng.random_ratio(1, 8) => *value = other,
        Value::Bool(flag) => *flag = !*flag,
        Value::String(text) if rng.random_ratio(7, 8) => {
            *text = match hex::decode(&text) {
                Ok(octets) => hex::encode(mutated(octets)),
                Err(_) => String::from_utf8_lossy(&mutated(text.clone().into())).into(),
            }
        }
        Value::Array(items) if !items.is_empty() => {
            let (item, at) = (items.choose(rng).cloned(), rng.random_range(..items.len()));
            match rng.random() {
                true => items.insert(at, item.unwrap()),
                false => drop(items.remove(at)),
            }
        }
        Value::Object(fields) if !fields.is_empty() => {
            fields.remove(&fields.keys().choose(rng).cloned().unwrap());
        }
        _ => {
            let bits = *[2, 4, 5, 8, 9, 17, 33, 64].choose(rng).unwrap();
            *value = (rng.random::<u64>() >> (64 - bits)).into();
        }
    }
}

fn mutated(mut octets: Vec<u8>) -> Vec<u8> {
    let (len, room) = (octets.len(), octets.len() + 300);
    octets.resize(room, 0);
    let len = fuzzer_mutate(&mut octets, len, room);
    octets.truncate(len);
    octets
}
