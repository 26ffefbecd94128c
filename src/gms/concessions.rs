//! What an issuer gives up for a vendor's radios: the keys that it keeps from them, and the
//! warnings that say so.

use std::collections::HashSet;

use jiff::Timestamp;

use super::{Distribution, Issuer, Warning};
use crate::Uri;
use crate::kms::UidForm;
use crate::lifecycle::{Member, Offer, OfferList};
use crate::payload::{Dialect, Options, SealError};

/// The most withheld keys that get a warning each.
const MAX_NAMED: usize = 20;

/// Why a key stays out of a document that it belongs in by the specifications.
enum Withheld {
    /// The radio would take any key that it gets for the one in use.
    NotInUse,
    /// The radio takes one key, which must name the document's group.
    Regrouped,
    Unfit(SealError),
}

impl Issuer<'_> {
    /// The keys of `list` that go to `member`, for whom `options` write.
    pub(super) fn offers<'d>(
        &self,
        list: &'d OfferList,
        member: &Member,
        options: Options,
    ) -> impl Iterator<Item = &'d Offer> {
        let withheld = withholding(list, options, self.at);
        (list.offers_to(member)).filter(move |offer| withheld(offer).is_none())
    }

    /// The warnings about dialects, each once. It fails for a key of our own that cannot be sealed
    /// for one of its recipients; what a partner sends must not hold up our own keys.
    pub(super) fn concessions(&self, all: &[Distribution]) -> Result<Vec<Warning>, SealError> {
        let (mut warnings, mut kinds) = (Vec::new(), HashSet::new());
        for distribution in all.iter().filter(|d| d.offers().next().is_some()) {
            let (mut dialects, mut said) = (Vec::new(), HashSet::new());
            for member in &distribution.recipients {
                let options = self.options_for(distribution, &member.uri);
                if !dialects.contains(&options.dialect) {
                    dialects.push(options.dialect);
                    for list in &distribution.lists {
                        warnings.extend(self.withheld_keys(&distribution.group, list, options)?);
                    }
                }
                if options.dialect == Some(Dialect::Streamwide)
                    && let Ok((_, kms)) = self.address(distribution, &member.uri)
                    && said.insert(kms.kms())
                {
                    let both = [self.own_kms, kms].into_iter();
                    let shifted = both.filter(|kms| kms.schedule().offset() != 0);
                    let shifted = shifted.filter(|_| !options.hidden_identities);
                    warnings.extend(shifted.map(|kms| misread_offset(kms.kms())));
                }
            }
            for dialect in dialects.into_iter().filter(|&it| kinds.insert(it)) {
                warnings.extend(self.losses(self.options.with_dialect(dialect)));
            }
        }
        let mut said = HashSet::new();
        warnings.retain(|warning| said.insert(warning.to_string()));
        let is_withheld = |it: &mut Warning| matches!(it, Warning::KeyWithheld { .. });
        let mut named = Vec::from_iter(warnings.extract_if(.., is_withheld));
        let more = named.len().saturating_sub(MAX_NAMED);
        named.truncate(MAX_NAMED);
        warnings.extend(named);
        warnings.extend((more > 0).then_some(Warning::MoreKeysWithheld(more)));
        Ok(warnings)
    }

    /// What holds for all documents that `options` write.
    fn losses(&self, options: Options) -> Vec<Warning> {
        let form = self.sealer.uid_form();
        let is_foreign = match form {
            UidForm::Base64 => options.dialect != Some(Dialect::OpenMcx),
            _ => form != UidForm::Octets,
        };
        let causes: &[&str] = match options.dialect {
            Some(Dialect::Streamwide) if !options.conveys_parameters() => {
                match options.hidden_identities {
                    true => &[PRIVATE_USE, PRIVATE_USE_HIDDEN],
                    false => &[PRIVATE_USE],
                }
            }
            Some(Dialect::OpenMcx) if options.hidden_identities => &[ONE_KEY, HIDDEN],
            Some(Dialect::OpenMcx) => &[ONE_KEY],
            Some(Dialect::VectorCore) => &[NO_PARAMETERS],
            _ => &[],
        };
        let loss = |cause: &&str| {
            Some(Warning::Dialect {
                dialect: options.dialect?,
                cause: cause.to_string(),
            })
        };
        let identity = is_foreign.then(|| Warning::TextIdentity(form.description()));
        causes.iter().filter_map(loss).chain(identity).collect()
    }

    /// What is to be said of the keys of one list in the documents of `group`.
    fn withheld_keys(
        &self,
        group: &Uri,
        list: &OfferList,
        options: Options,
    ) -> Result<Vec<Warning>, SealError> {
        let (withheld, mut warnings) = (withholding(list, options, self.at), Vec::new());
        for offer in &list.offers {
            let (key, parameters) = (offer.key.id(), &offer.parameters);
            let coming = parameters.activation().filter(|&time| self.at < time);
            let cause = match (withheld(offer), coming) {
                (Some(Withheld::Unfit(cause)), _) if list.is_adopted => {
                    let (group, cause) = (group.clone(), cause.to_string());
                    warnings.push(Warning::KeyLeftOut { group, key, cause });
                    continue;
                }
                (Some(Withheld::Unfit(cause)), _) => return Err(cause),
                (None, _) => {
                    warnings.extend(short_rand(offer, options));
                    continue;
                }
                (Some(_), _) if parameters.is_revoked() => REVOKED.into(),
                // A superseded key is one that they have already.
                (Some(_), _) if offer.ended.is_some() => continue,
                (Some(Withheld::Regrouped), _) => REGROUPED.into(),
                (Some(Withheld::NotInUse), Some(time)) => {
                    format!("it is not yet active; issue their documents again at {time}")
                }
                (Some(Withheld::NotInUse), None) => "it is no longer in use".into(),
            };
            let group = list.temporary_group.as_ref().unwrap_or(group).clone();
            warnings.extend(options.dialect.map(|dialect| Warning::KeyWithheld {
                dialect,
                group,
                key,
                cause,
            }));
        }
        Ok(warnings)
    }
}

/// Says of each key in `list` why the peers for which `options` write do not get it, if so.
fn withholding(
    list: &OfferList,
    options: Options,
    at: Timestamp,
) -> impl Fn(&Offer) -> Option<Withheld> {
    let is_openmcx = options.dialect == Some(Dialect::OpenMcx);
    let takes_one = is_openmcx || !options.conveys_parameters();
    let only = takes_one.then(|| list.in_use(at).map(|offer| offer.key.id()));
    move |offer| {
        if is_openmcx && list.temporary_group.is_some() {
            Some(Withheld::Regrouped)
        } else if only.is_some_and(|only| only != Some(offer.key.id())) {
            Some(Withheld::NotInUse)
        } else {
            options.check_key(&offer.key).err().map(Withheld::Unfit)
        }
    }
}

/// A RAND cannot be changed for one peer: all members derive their SRTP keys from it.
fn short_rand(offer: &Offer, options: Options) -> Option<Warning> {
    let (key, rand) = (offer.key.id(), offer.key.rand().as_bytes().len());
    let dialect = options
        .dialect
        .filter(|_| offer.key.value().expose().len() == 32 && rand != 32)?;
    let cause = format!("has a RAND of 32 octets with a 256-bit key, but that of {key} has {rand}");
    Some(Warning::Dialect { dialect, cause })
}

fn misread_offset(kms: &Uri) -> Warning {
    Warning::Dialect {
        dialect: Dialect::Streamwide,
        cause: format!(
            "misreads the key period offset of {kms}: its library adds the offset where it should \
             subtract it, and may take the wrong key period; hide the identities to avoid that"
        ),
    }
}

const PRIVATE_USE: &str = "ignores key parameters under private-use values, and so any revocation \
    or activation time: its radios get only the key in use; take the iana values";
const PRIVATE_USE_HIDDEN: &str =
    "must not have private-use values with hidden identities: its library crashes on them";
const ONE_KEY: &str = "carries only the key in use, and no revocation or coming key; its radios \
    refuse a document that is older than 300 s";
const HIDDEN: &str = "has no hidden identities: its radios will refuse these documents";
const NO_PARAMETERS: &str = "has no key parameters, so no revocation, activation time, expiry, \
    group ID or security gateway mark, and no copy for the GMS: its radios get only the key in use";
const REVOKED: &str = "it is revoked, which they cannot be told; any that hold it may use it \
    until they get another";
const REGROUPED: &str = "they take only the key of the document's own group";
