//! A temporary group across two providers, each with its own store and KMS (TS 24.481 A.2.3).

use jiff::SignedDuration;

use super::*;
use crate::crypto::sakke::Ssv;
use crate::document::{GktpDocument, GktpList};
use crate::gms::testing::{DAY, RING, as_mkfcs, documents, group, issuer_in, set_value, temporary};
use crate::gms::{Adoption, Distribution, Error, Keychain, Warning};
use crate::payload::{Dialect, Key, KeyParameters, Purpose};

on_every_engine!(
    the_partner_reissues_the_very_same_key,
    the_partner_follows_and_no_replay_undoes_it,
    a_group_that_is_formed_again_outranks_its_old_keys,
    no_document_erases_a_key,
    a_key_goes_only_to_the_constituents_that_it_was_sealed_to,
    a_gktp_from_the_future_blocks_no_other_and_its_revocation_counts,
    a_key_that_we_cannot_seal_holds_up_none_of_ours,
    one_key_may_serve_two_groups_and_a_bad_gktp_blocks_neither,
    a_cut_early_or_outlived_document_does_no_lasting_harm,
    only_the_expected_signer_and_group_are_adopted,
    an_adopted_group_stays_its_owners,
    constituents_and_dialects_can_be_named,
    a_revocation_counts_after_a_tear_down,
    an_expired_key_is_left_to_its_owner,
);

const MEDICS: &str = "medics@partner";
const ERIN: &str = "erin@partner";

struct Providers {
    owner: Store,
    partner: Store,
    _sites: [Site; 2],
}

impl Providers {
    fn new(site: NewSite<'_>) -> Self {
        let sites = [site(), site()];
        let (owner, partner) = (sites[0].open(), sites[1].open());
        owner.put(0, &[temporary("t", &format!("fire {MEDICS}"))]);
        partner.put_there(0, &[medics("erin@partner frank@partner")]);
        Self {
            owner,
            partner,
            _sites: sites,
        }
    }

    /// The owner's NOTIFY body for the medics, as the partner reads it.
    fn body_by(&self, issuer: &crate::gms::Issuer<'_>) -> GktpDocument {
        let one = (self.owner).distribution_for(&uri("t"), &uri(MEDICS), issuer.at);
        // A forger would not ask the store whether it may sign.
        let one = Distribution {
            remembered: Default::default(),
            ..one.unwrap()
        };
        let body = documents(issuer, vec![one])[0].to_xcap_diff(&uri("xcap"));
        GktpDocument::parse(body.as_bytes()).unwrap()
    }

    fn body(&self, seconds: i64) -> GktpDocument {
        self.body_by(&issuer("gms", seconds))
    }

    fn adopt_from(&self, signer: &str, body: &GktpDocument, seconds: i64) -> Result<Changes> {
        let (signer, own) = (uri(signer), uri("gms@partner"));
        self.partner.adopt(
            body,
            Adoption::new(&RING, &signer).with_gms(Some(&own)),
            at(seconds),
        )
    }

    fn adopt(&self, body: &GktpDocument, seconds: i64) -> Changes {
        self.adopt_from("gms", body, seconds).unwrap()
    }

    fn sent(&self, seconds: i64) -> Vec<(KeyId, bool)> {
        self.partner.sent(MEDICS, ERIN, seconds)
    }
}

impl Store {
    fn put_there(&self, seconds: i64, groups: &[Group]) -> Changes {
        self.update(groups, &issuer("gms@partner", seconds))
            .unwrap()
    }
}

/// With no key of their own, so that their documents hold only the temporary group's.
fn medics(members: &str) -> Group {
    group(MEDICS, members)
        .with_gmk(false)
        .regrouped_into(uri("t"))
}

fn the_partner_reissues_the_very_same_key(site: NewSite<'_>) {
    let to_gms = issuer("gms", 1).with_partner(uri(MEDICS), uri("gms@partner"));
    for (issuer_there, served) in [
        (issuer("gms", 1), MEDICS),
        (to_gms, "medics@partner vets@partner"),
    ] {
        let both = Providers::new(site);
        both.partner
            .put_there(0, &[group("vets@partner", ERIN).regrouped_into(uri("t"))]);
        let body = both.body_by(&issuer_there);
        assert_eq!(both.adopt(&body, 2).groups, set(&format!("t {served}")));
        assert_eq!(both.adopt(&body, 3), Changes::default());
        let vets = both.partner.distributions([&uri("vets@partner")], at(3));
        let awaits = matches!(vets.unwrap()[0].warnings[..], [Warning::AwaitsKey { .. }]);
        assert_eq!(awaits, served == MEDICS);

        let one = both
            .partner
            .distribution_for(&uri(MEDICS), &uri(ERIN), at(3))
            .unwrap();
        let mut keychain = Keychain::new(uri(ERIN));
        let document = &documents(&issuer("gms@partner", 3), vec![one])[0];
        keychain
            .accept(document, &uri("gms@partner"), &RING)
            .unwrap();
        let gmk = keychain.transmit_key(&uri("t"), at(3)).unwrap();
        let original = both.owner.distributions([&uri("t")], at(3)).unwrap();
        let original = original[0].offers().next().unwrap();
        assert_eq!(
            (gmk.key(), gmk.parameters()),
            (&original.key, &original.parameters)
        );
    }
}

fn the_partner_follows_and_no_replay_undoes_it(site: NewSite<'_>) {
    let both = Providers::new(site);
    let (t, first) = (uri("t"), both.owner.current("t", 0));
    let old = both.body(10);
    both.adopt(&old, 10);
    let next = both.owner.rotate(&t, Some(at(DAY)), at(10)).unwrap().keys[0].id;
    both.adopt(&both.body(10), 10);
    assert_eq!(both.sent(10), [(first, true), (next, true)]);

    both.owner.revoke(&t, first, at(10)).unwrap();
    let expected = [
        (first, false),
        (both.owner.current("t", 10), true),
        (next, true),
    ];
    both.adopt(&both.body(10), 10);
    assert_eq!(both.adopt(&old, 11), Changes::default());
    both.adopt(&both.body(20), 20);
    assert_eq!(
        both.adopt(&old, 21).warnings,
        [Warning::OldDocument(t.clone())]
    );
    assert_eq!(both.sent(21), expected);

    both.partner.tear_down(&t, at(22)).unwrap();
    assert!(matches!(
        both.adopt_from("gms", &old, 23),
        Err(Error::NoConstituent(_))
    ));
    both.partner.put_there(24, &[medics(ERIN)]);
    both.adopt(&old, 25);
    assert_eq!(both.sent(25), []);
    both.adopt(&both.body(26), 26);
    assert_eq!(both.sent(26), expected[1..]);
}

fn a_group_that_is_formed_again_outranks_its_old_keys(site: NewSite<'_>) {
    let both = Providers::new(site);
    let never_adopted = both.body(1);
    let reform = |seconds| {
        both.owner.tear_down(&uri("t"), at(seconds)).unwrap();
        both.owner.put(seconds, &[temporary("t", MEDICS)]).keys[0].id
    };
    reform(2);
    both.owner.rotate(&uri("t"), Some(at(DAY)), at(2)).unwrap();
    both.adopt(&both.body(2), 2);
    let new = reform(3);
    both.adopt(&both.body(3), 3);
    both.adopt(&never_adopted, 4);
    assert_eq!(both.sent(4).len(), 2, "the superseded key overlaps");
    assert_eq!(both.sent(2 * DAY), [(new, true)]);
    assert_eq!(both.partner.status(&uri("t"), at(4)).unwrap().keys.len(), 3);
}

fn no_document_erases_a_key(site: NewSite<'_>) {
    let both = Providers::new(site);
    let without = both.body(2);
    both.owner.rotate(&uri("t"), Some(at(DAY)), at(0)).unwrap();
    let with = both.body(1);
    for body in [&with, &without] {
        both.adopt(body, 3);
        assert_eq!(both.sent(3).len(), 2);
    }
}

fn one_key_may_serve_two_groups_and_a_bad_gktp_blocks_neither(site: NewSite<'_>) {
    let both = Providers::new(site);
    both.partner
        .put_there(0, &[medics(ERIN).regrouped_into(uri("u"))]);
    let key = Key::generate(Purpose::Gmk, &mut rand::rng());
    let shared = KeyParameters::default()
        .with_activation(at(0))
        .with_groups(set("t u"));
    let body = |id, parameters| {
        let one = Distribution::builder(&temporary(id, MEDICS)).key(key.clone(), parameters);
        let good = documents(&issuer("gms", 1), vec![one.build().unwrap()]).remove(0);
        let payloads = [vec![1, 2, 3], good.lists()[0].gktps()[0].octets().to_vec()];
        GktpDocument::new(uri(id), vec![GktpList::of_gmks(None, payloads)])
    };
    for id in ["t", "u"] {
        let warnings = both.adopt(&body(id, shared.clone()), 1).warnings;
        assert!(
            matches!(warnings[..], [Warning::GktpRefused(_)]),
            "{warnings:?}"
        );
    }
    assert_eq!(both.sent(1), [(key.id(), true); 2]);
    both.adopt(&body("u", shared.with_revoked(true)), 1);
    assert_eq!(both.sent(1), [(key.id(), false); 2]);
}

fn a_cut_early_or_outlived_document_does_no_lasting_harm(site: NewSite<'_>) {
    let (both, t) = (Providers::new(site), uri("t"));
    let keyless = [Warning::NoCurrentKey(t.clone())];
    let first = both.body(1);
    both.adopt(&first, 1);
    both.adopt(&both.body(301), 1);
    let early = both.adopt_from("gms", &both.body(302), 1);
    assert!(matches!(early, Err(Error::FromTheFuture(_))));

    both.owner.rotate(&t, Some(at(9)), at(2)).unwrap();
    let whole = both.body(2);
    let coming = whole.lists()[0].gktps()[1].octets().to_vec();
    let cut = GktpDocument::new(t.clone(), vec![GktpList::of_gmks(None, [coming])]);
    both.adopt(&cut, 2);
    assert_eq!(both.sent(3).len(), 2);

    both.partner.tear_down(&t, at(10)).unwrap();
    both.partner.put_there(10, &[medics(ERIN)]);
    assert_eq!(both.adopt(&first, 10).warnings, keyless);
    assert_eq!(both.sent(10), []);
}

fn only_the_expected_signer_and_group_are_adopted(site: NewSite<'_>) {
    let both = Providers::new(site);
    let forged = both.body_by(&issuer("rogue", 1));
    assert!(matches!(
        both.adopt_from("gms", &forged, 1),
        Err(Error::Open { .. })
    ));
    both.partner.put_there(
        1,
        &[group(MEDICS, ERIN)
            .regrouped_into(uri("t"))
            .regrouped_into(uri("u"))],
    );
    let relabelled = GktpDocument::new(uri("u"), both.body(1).lists().to_vec());
    assert!(matches!(
        both.adopt_from("gms", &relabelled, 1),
        Err(Error::Unfit { .. })
    ));
    let payload = both.body(1).lists()[0].gktps()[0].octets().to_vec();
    let regrouped = GktpList::of_gmks(Some(uri("t")), [payload]);
    for keyless in [
        GktpDocument::new(uri("t"), Vec::new()),
        GktpDocument::new(uri("t"), vec![regrouped]),
        as_mkfcs(&both.body(1)),
    ] {
        let refusal = both.adopt_from("gms", &keyless, 1);
        assert!(matches!(refusal, Err(Error::NothingToAdopt(_))));
    }
    assert_eq!(both.partner.groups().unwrap(), [uri(MEDICS)]);

    both.adopt(&both.body(1), 1);
    assert!(matches!(
        both.adopt_from("rogue", &forged, 2),
        Err(Error::Adopted { .. })
    ));
    let own = both
        .owner
        .adopt(&both.body(1), Adoption::new(&RING, &uri("gms")), at(2));
    assert!(matches!(own, Err(Error::Owned(_))));

    // Under a GMK-ID that is taken: by another value in this group, or by another group.
    let local = both.partner.current(MEDICS, 2);
    for id in [both.owner.current("t", 2), local] {
        let mut one = both
            .owner
            .distribution_for(&uri("t"), &uri(MEDICS), at(2))
            .unwrap();
        let key = &mut one.lists[0].offers[0].key;
        *key = Key::new(id, Ssv::generate(&mut rand::rng()), key.rand().clone());
        let body = &documents(&issuer("gms", 2), vec![one])[0];
        assert!(matches!(
            both.adopt_from("gms", body, 2),
            Err(Error::KeyIdInUse(_))
        ));
    }
}

fn an_adopted_group_stays_its_owners(site: NewSite<'_>) {
    let both = Providers::new(site);
    let key = both.adopt(&both.body(1), 1).keys[0].id;
    let (partner, t) = (&both.partner, &uri("t"));
    let redefined = partner.update(&[temporary("t", MEDICS)], &issuer("gms@partner", 2));
    for refused in [
        partner.rotate(t, None, at(2)),
        partner.revoke(t, key, at(2)),
        redefined,
    ] {
        assert!(matches!(refused, Err(Error::Adopted { .. })));
    }
    let left = partner.put_there(3, &[medics(ERIN)]);
    assert!(matches!(
        left.warnings[..],
        [Warning::OwnerMustRekey { .. }]
    ));
    assert_eq!(both.sent(3), [(key, true)]);
    assert_eq!(partner.put_there(3, &[medics(ERIN)]), Changes::default());

    // The owner's tear-down reaches the partner as a document without the regrouping.
    assert_eq!(
        partner
            .put_there(4, &[group(MEDICS, ERIN).with_gmk(false)])
            .groups,
        set("t medics@partner")
    );
    assert_eq!(
        (both.sent(4), partner.groups().unwrap()),
        (vec![], vec![uri(MEDICS)])
    );
}

fn constituents_and_dialects_can_be_named(site: NewSite<'_>) {
    let (both, dialect) = (Providers::new(site), Some(Dialect::Streamwide));
    let (owner, named) = (uri("gms"), [uri(MEDICS)]);
    let mut one = (both.owner.distribution_for(&uri("t"), &named[0], at(1))).unwrap();
    set_value(&mut one, Ssv::from_bytes(&[7; 32]).unwrap());
    let body = &documents(&issuer_in(dialect, "gms", 1), vec![one])[0];
    let adoption = Adoption::new(&RING, &owner).with_constituents(&named);
    let adopt = |dialect| (both.partner).adopt(body, adoption.with_dialect(dialect), at(1));

    both.partner.delete(&named[0], at(1)).unwrap();
    assert!(matches!(adopt(dialect), Err(Error::NoGroup(_))));
    both.partner.put_there(1, &[group(MEDICS, ERIN)]);
    assert!(matches!(adopt(None), Err(Error::Open { .. })));
    assert_eq!(adopt(dialect).unwrap().groups, set("t medics@partner"));
}

fn a_revocation_counts_after_a_tear_down(site: NewSite<'_>) {
    let (both, t) = (Providers::new(site), uri("t"));
    let first = both.owner.current("t", 0);
    both.owner.rotate(&t, Some(at(1)), at(1)).unwrap();
    both.adopt(&both.body(1), 1);
    both.partner.tear_down(&t, at(2)).unwrap();
    both.partner.put_there(2, &[medics(ERIN)]);
    both.owner.revoke(&t, first, at(3)).unwrap();
    let key = both.adopt(&both.body(3), 3).keys.remove(0);
    assert_eq!((key.id, key.state), (first, KeyState::Revoked));
}

fn an_expired_key_is_left_to_its_owner(site: NewSite<'_>) {
    let (both, lifetime) = (Providers::new(site), Some(SignedDuration::from_secs(DAY)));
    (both.owner.edit_policy(at(0), |p| p.lifetime = lifetime)).unwrap();
    both.owner.rotate(&uri("t"), Some(at(1)), at(1)).unwrap();
    both.adopt(&both.body(1), 1);
    // Neither call may so much as begin a change.
    let _writer = both.partner.engine.begin(Access::Write).unwrap();
    assert_eq!(both.partner.renew(at(2 * DAY)).unwrap(), Changes::default());
    assert_eq!(both.sent(2 * DAY), []);
}

fn a_key_goes_only_to_the_constituents_that_it_was_sealed_to(site: NewSite<'_>) {
    // The test keys have no second group, so a user's identity stands in for one.
    const NURSES: &str = "erin@partner";
    let both = Providers::new(site);
    both.partner.put_there(
        0,
        &[group(NURSES, ERIN).with_gmk(false).regrouped_into(uri("t"))],
    );
    both.owner
        .put(0, &[temporary("t", &format!("fire {MEDICS} {NURSES}"))]);
    let for_nurses = both.owner.distribution_for(&uri("t"), &uri(NURSES), at(1));
    let for_nurses = documents(&issuer("gms", 1), vec![for_nurses.unwrap()]).remove(0);
    let first = both.adopt(&both.body(1), 1).keys[0].id;
    both.adopt(&for_nurses, 1);

    let second = both
        .owner
        .put(5, &[temporary("t", &format!("fire {MEDICS}"))])
        .keys[0]
        .id;
    both.adopt(&both.body(5), 5);
    both.adopt(&for_nurses, 6);
    assert_eq!(both.sent(6), [(first, true), (second, true)]);
    for group in [NURSES, "t"] {
        assert_eq!(both.partner.sent(group, ERIN, 6), [(first, true)]);
    }
    let nurses = both.partner.distributions([&uri(NURSES)], at(6)).unwrap();
    assert!(matches!(
        nurses[0].warnings[..],
        [Warning::AwaitsKey { .. }]
    ));
}

fn a_gktp_from_the_future_blocks_no_other_and_its_revocation_counts(site: NewSite<'_>) {
    let (both, t) = (Providers::new(site), uri("t"));
    let payloads =
        [DAY, 1].map(|seconds| both.body(seconds).lists()[0].gktps()[0].octets().to_vec());
    let spliced = GktpDocument::new(t.clone(), vec![GktpList::of_gmks(None, payloads)]);
    let first = both.adopt(&spliced, 1).keys[0].id;

    both.owner.revoke(&t, first, at(DAY)).unwrap();
    let changes = both.adopt(&both.body(DAY), 2);
    assert!(matches!(changes.warnings[..], [Warning::GktpRefused(_)]));
    assert_eq!(
        (changes.groups, both.sent(2)),
        (set("t medics@partner"), vec![(first, false)])
    );
}

fn a_key_that_we_cannot_seal_holds_up_none_of_ours(site: NewSite<'_>) {
    let (both, dialect) = (Providers::new(site), Some(Dialect::Streamwide));
    let mut one = (both.owner.distribution_for(&uri("t"), &uri(MEDICS), at(1))).unwrap();
    set_value(&mut one, Ssv::from_bytes(&[7; 32]).unwrap());
    let body = &documents(&issuer_in(dialect, "gms", 1), vec![one])[0];
    let owner = uri("gms");
    let adoption = Adoption::new(&RING, &owner).with_dialect(dialect);
    both.partner.adopt(body, adoption, at(1)).unwrap();
    both.partner.put_there(1, &[medics(ERIN).with_gmk(true)]);

    let (issuer, rng) = (issuer("gms@partner", 1), &mut rand::rng());
    let distributions = both.partner.distributions([&uri(MEDICS)], at(1)).unwrap();
    let mut issuance = issuer.issue(distributions, rng).unwrap();
    assert_eq!(
        issuance.next().unwrap().unwrap().document().lists().len(),
        1
    );
    assert!(
        issuance
            .finish()
            .iter()
            .any(|it| matches!(it, Warning::KeyLeftOut { .. }))
    );
}
