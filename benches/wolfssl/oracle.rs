//! wolfSSL as an oracle: random encapsulations and signatures, checked in both directions.

use gktp::crypto::eccsi::Signature;
use gktp::crypto::sakke::{EncapsulatedData, Masking, Receiver, Ssv, decapsulate_batch};
use gktp::kms::{KeySet, LabKms, UidForm};
use rand::RngExt;

use crate::Result;
use crate::peer::Peer;
use crate::workload::{Workload, members};

const CASES: usize = 2000;

pub(crate) fn check(peer: &mut Peer, lab: &LabKms, workload: &Workload) -> Result<()> {
    eprintln!("checking against wolfSSL");
    let leading_zeros = encapsulations(peer, lab, workload)?;
    signatures(peer, workload)?;
    println!(
        "{CASES} encapsulations ({leading_zeros} with a zero-led g^r) and {CASES} signatures agree \
         with wolfSSL in both directions."
    );
    Ok(())
}

/// A new recipient and key for each case. Returns how many had a g^r that begins with zero.
fn encapsulations(peer: &mut Peer, lab: &LabKms, workload: &Workload) -> Result<usize> {
    let (rng, z) = (&mut rand::rng(), &workload.z);
    let key_sets = lab.provision(&members(CASES)?, workload.kms.period_at(workload.at)?, rng)?;
    let identifier = |keys: &KeySet| keys.uid().identifier(UidForm::Octets);
    let cases: Vec<_> = key_sets
        .iter()
        .map(|keys| (identifier(keys), Ssv::generate(rng), keys.rsk()))
        .collect();
    let jobs: Vec<_> = cases.iter().map(|(id, key, _)| (id, key)).collect();

    let (mut theirs, mut leading_zeros) = (Vec::new(), 0);
    for ((id, key, rsk), ours) in cases
        .iter()
        .zip(z.encapsulate_batch(&jobs, Masking::Standard))
    {
        let ours = ours?;
        leading_zeros += usize::from(ours.has_leading_zero());
        let opened = peer.ask(
            "decapsulate",
            &[id.as_bytes(), &*rsk.expose(), ours.data().as_bytes()],
        )?;
        assert_eq!(
            opened,
            hex::encode(key.expose()),
            "wolfSSL opening ours for {id:?}"
        );
        let data = hex::decode(peer.ask("encapsulate", &[id.as_bytes(), key.expose()])?)?;
        assert_eq!(
            data,
            ours.data().as_bytes(),
            "the encapsulations for {id:?}"
        );
        let receiver = Receiver::new(z.clone(), id.clone(), (*rsk).clone());
        theirs.push((receiver, EncapsulatedData::from_bytes(&data)?));
    }
    let jobs: Vec<_> = theirs
        .iter()
        .map(|(receiver, data)| (receiver, data))
        .collect();
    for (opened, (id, key, _)) in decapsulate_batch(&jobs, &[Masking::Standard])
        .into_iter()
        .zip(&cases)
    {
        assert_eq!(opened?.0, *key, "opening wolfSSL's for {id:?}");
    }
    Ok(leading_zeros)
}

fn signatures(peer: &mut Peer, workload: &Workload) -> Result<()> {
    let rng = &mut rand::rng();
    let message = |_| {
        (0..rng.random_range(1..1000))
            .map(|_| rng.random())
            .collect()
    };
    let messages: Vec<Vec<u8>> = (0..CASES).map(message).collect();
    let messages: Vec<&[u8]> = messages.iter().map(Vec::as_slice).collect();
    for (message, ours) in messages
        .iter()
        .zip(workload.signer.sign_batch(&messages, rng))
    {
        assert_eq!(
            peer.ask("verify", &[message, &ours.to_bytes()])?,
            "ok",
            "{ours:?}"
        );
        assert_eq!(
            peer.ask("verify", &[b"another", &ours.to_bytes()])?,
            "fail",
            "{ours:?}"
        );
        let theirs = Signature::from_bytes(&hex::decode(peer.ask("sign", &[message])?)?)?;
        workload
            .kms
            .kpak()
            .verify(&workload.signer_id, message, &theirs)?;
    }
    Ok(())
}
