//! Makes documents a batch at a time, so that memory stays flat and the arithmetic stays busy.

use std::collections::{HashSet, VecDeque};
use std::{fmt, io, vec};

use rand::CryptoRng;
use serde::Serialize;

use super::{Distribution, Error, Issuer, Result, Warning};
use crate::Uri;
use crate::document::{GktpDocument, GktpList};
use crate::lifecycle::Member;
use crate::mikey::CsbId;
use crate::payload::{Dialect, Job, KeyId, Sealed};

/// The payloads that one thread seals in a batch; more gain nothing.
const BATCH_PER_THREAD: usize = 1024;
/// A batch takes some 3 kB a payload.
const MAX_BATCH: usize = 8 * BATCH_PER_THREAD;

impl Issuer<'_> {
    /// Returns an iterator that makes the documents.
    ///
    /// A recipient whose KMS is unknown or unusable holds up nobody else: see
    /// [`Issuance::take_unserved`]. This fails for such a recipient only if nobody can be served.
    ///
    /// Pass all groups in one call: small groups then share batches, and a key gets the security
    /// gateway bit in every document if any of its recipients calls for it (TS 33.180 5.7.2).
    pub fn issue<'b, R: CryptoRng>(
        &'b self,
        distributions: Vec<Distribution>,
        rng: &'b mut R,
    ) -> Result<Issuance<'b, R>> {
        let mut issuance = self.issue_even_to_nobody(distributions, rng)?;
        if issuance.total() == 0
            && let Some(refusal) = issuance.unserved.pop_front()
        {
            return Err(refusal);
        }
        Ok(issuance)
    }

    /// As [`issue`](Self::issue), but each refusal can be taken even if nobody can be served.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn issue_even_to_nobody<'b, R: CryptoRng>(
        &'b self,
        mut distributions: Vec<Distribution>,
        rng: &'b mut R,
    ) -> Result<Issuance<'b, R>> {
        let unserved = self.prepare(&mut distributions)?;
        Ok(Issuance {
            issuer: self,
            rng,
            concessions: self.concessions(&distributions)?,
            distributions,
            unserved,
            next: Place::default(),
            ready: Vec::new().into_iter(),
            tally: Tally::default(),
        })
    }

    /// The document of each distribution, which has one recipient. They share the arithmetic and
    /// nothing else: each is made or refused as if it were alone. The warnings are those about
    /// dialects and KMSs.
    #[cfg(feature = "server")]
    pub(crate) fn issue_each(
        &self,
        mut distributions: Vec<Distribution>,
        rng: &mut impl CryptoRng,
    ) -> (Vec<Result<Issued>>, Vec<Warning>) {
        let (mut jobs, mut warnings) = (Vec::new(), Vec::new());
        let counts = Vec::from_iter(distributions.iter_mut().map(|distribution| {
            let alone = std::slice::from_mut(distribution);
            if let Some(refusal) = self.prepare(alone)?.pop_front() {
                return Err(refusal);
            }
            warnings.extend(self.concessions(alone)?);
            let own: Vec<_> =
                (self.jobs(&alone[0], &alone[0].recipients[0])).collect::<Result<_>>()?;
            jobs.extend(&own);
            Ok(own.len())
        }));
        let mut sealed = self.sealer.seal_batch(&jobs, rng).into_iter();
        let mut tally = Tally::default();
        let assemble = |(distribution, count): (usize, Result<usize>)| {
            // All are taken before any is judged, so that a failure leaves none for the next document.
            let own = Vec::from_iter(sealed.by_ref().take(count?));
            let own: Vec<_> = own.into_iter().collect::<Result<_, _>>()?;
            let place = Place {
                distribution,
                recipient: 0,
            };
            Ok(tally.assemble(self, &distributions, place, &mut own.into_iter()))
        };
        let documents = counts.into_iter().enumerate().map(assemble).collect();
        warnings.extend(self.kms_warnings(&distributions));
        (documents, warnings)
    }

    /// The payloads of one recipient's document.
    fn jobs<'d>(
        &'d self,
        distribution: &'d Distribution,
        member: &'d Member,
    ) -> impl Iterator<Item = Result<Job<'d>>> {
        let options = self.options_for(distribution, &member.uri);
        let lists = distribution.lists.iter();
        let offers = lists.flat_map(move |list| self.offers(list, member, options));
        offers.map(move |offer| {
            let (addressee, kms) = self.address(distribution, &member.uri)?;
            let job = Job::new(&offer.key, &offer.parameters, addressee, kms);
            Ok(job.with_dialect(options.dialect))
        })
    }

    /// Sets the security gateway bits, and takes out the keys and recipients that cannot be served.
    /// Returns the refusals of the latter.
    fn prepare(&self, distributions: &mut [Distribution]) -> Result<VecDeque<Error>> {
        (distributions.iter()).try_for_each(|it| self.check_gms(&it.remembered))?;
        let (mut shared_with_gateway, mut unserved) = (HashSet::new(), VecDeque::new());
        for distribution in distributions
            .iter_mut()
            .filter(|d| d.offers().next().is_some())
        {
            let (group, temporary) = (&distribution.group, distribution.temporary);
            let survey = self.survey(
                group,
                temporary,
                distribution.recipients(),
                &distribution.remembered,
            );
            if survey.has_gateway {
                shared_with_gateway.extend(distribution.offers().map(|offer| offer.key.id()));
            }
            let (mut refusals, mut index) = (survey.unserved.into_iter().peekable(), 0);
            distribution.recipients.retain(|_| {
                let refusal = refusals.next_if(|(refused, _)| *refused == index);
                index += 1;
                refusal.map(|(_, why)| unserved.push_back(why)).is_none()
            });
        }
        for distribution in distributions {
            for list in &mut distribution.lists {
                for mut offer in std::mem::take(&mut list.offers) {
                    let key = offer.key.id();
                    if shared_with_gateway.contains(&key) {
                        offer.parameters = offer.parameters.with_security_gateway(true);
                    }
                    match offer.parameters.check() {
                        Ok(()) => list.offers.push(offer),
                        // What a partner sends must not hold up our own keys.
                        Err(cause) if list.is_adopted => {
                            let (group, cause) = (distribution.group.clone(), cause.to_string());
                            (distribution.warnings).push(Warning::KeyLeftOut { group, key, cause });
                        }
                        Err(cause) => return Err(cause.into()),
                    }
                }
            }
        }
        Ok(unserved)
    }
}

/// One recipient's document.
#[derive(Clone, Debug)]
pub struct Issued {
    recipient: Uri,
    document: GktpDocument,
}

impl Issued {
    /// The member or constituent group that it is for.
    pub fn recipient(&self) -> &Uri {
        &self.recipient
    }

    /// The document.
    pub fn document(&self) -> &GktpDocument {
        &self.document
    }

    /// The document as XML; given an XCAP root, as the xcap-diff body of a NOTIFY.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn to_text(&self, xcap_root: Option<&Uri>) -> String {
        match xcap_root {
            Some(root) => self.document.to_xcap_diff(root),
            None => self.document.to_xml(),
        }
    }

    /// Writes one line of JSON: the `group`, the `recipient`, and [the text](Self::to_text) as `document`.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn write_json_line(
        &self,
        mut out: impl io::Write,
        xcap_root: Option<&Uri>,
    ) -> io::Result<()> {
        #[derive(Serialize)]
        struct Line<'a> {
            group: &'a Uri,
            recipient: &'a Uri,
            document: String,
        }
        let line = Line {
            group: self.document.group(),
            recipient: &self.recipient,
            document: self.to_text(xcap_root),
        };
        serde_json::to_writer(&mut out, &line)?;
        out.write_all(b"\n")
    }
}

/// The documents of [`Issuer::issue`], group by group, sealed on all cores as they are asked for.
/// After them comes an error for each recipient who could not be served. Any other error ends the documents.
#[must_use = "documents are made only as they are asked for"]
pub struct Issuance<'a, R> {
    issuer: &'a Issuer<'a>,
    rng: &'a mut R,
    distributions: Vec<Distribution>,
    unserved: VecDeque<Error>,
    concessions: Vec<Warning>,
    /// The first recipient whose document is not yet made.
    next: Place,
    ready: vec::IntoIter<Issued>,
    tally: Tally,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    distribution: usize,
    recipient: usize,
}

impl Place {
    fn find(self, distributions: &[Distribution]) -> (&Distribution, &Member) {
        let distribution = &distributions[self.distribution];
        (distribution, &distribution.recipients[self.recipient])
    }
}

/// What can be known only once the documents are made.
#[derive(Default)]
struct Tally {
    documents: usize,
    /// The documents in which g^r begins with a zero: those that keep it, and those that strip it.
    with_leading_zero: [usize; 2],
    guk_ids: Vec<(KeyId, CsbId, Place)>,
}

impl<R: CryptoRng> Issuance<'_, R> {
    /// Takes the [`Error::RecipientKms`] of each recipient who gets no document, so that the
    /// iterator does not end with them.
    pub fn take_unserved(&mut self) -> Vec<Error> {
        self.unserved.drain(..).collect()
    }

    /// How many documents there are in all.
    pub fn total(&self) -> usize {
        self.distributions.iter().map(|d| d.recipients.len()).sum()
    }

    /// Ends the work, and returns what there is to say about the documents made so far.
    pub fn finish(mut self) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.issuer.expiry_warning());
        warnings.extend(
            self.distributions
                .iter_mut()
                .flat_map(|d| d.warnings.drain(..)),
        );
        warnings.extend(self.issuer.kms_warnings(&self.distributions));
        warnings.extend(self.issuer.unused_certificate(&self.distributions));
        warnings.extend(self.guk_id_collision());
        warnings.append(&mut self.concessions);
        let ([kept, stripped], total) = (self.tally.with_leading_zero, self.tally.documents);
        warnings
            .extend((kept > 0).then_some(Warning::FailsOnStrippingPeers { count: kept, total }));
        let count = stripped;
        warnings.extend((count > 0).then_some(Warning::FailsOnConformingPeers { count, total }));
        warnings
    }

    /// A user in two constituents gets the same key twice, which is no collision.
    fn guk_id_collision(&mut self) -> Option<Warning> {
        let member = |place: Place| &place.find(&self.distributions).1.uri;
        let addressee = |place: Place| {
            let (distribution, member) = place.find(&self.distributions);
            self.issuer.addressee(distribution.temporary, &member.uri)
        };
        self.tally.guk_ids.sort_unstable();
        let mut pairs = (self.tally.guk_ids.windows(2))
            .map(|pair| [pair[0], pair[1]])
            .filter(|[a, b]| (a.0, a.1) == (b.0, b.1) && addressee(a.2) != addressee(b.2));
        let [(key, _, first), (_, _, second)] = pairs.next()?;
        Some(Warning::GukIdCollision {
            key,
            first: member(first).clone(),
            second: member(second).clone(),
            count: 1 + pairs.count(),
        })
    }

    /// Makes the next documents, of as many groups as it takes to fill a batch.
    fn next_batch(&mut self) -> Result<Vec<Issued>> {
        let size = (BATCH_PER_THREAD * rayon::current_num_threads()).min(MAX_BATCH);
        let (mut places, mut jobs) = (Vec::new(), Vec::new());
        while let Some(distribution) = self.distributions.get(self.next.distribution)
            && jobs.len().max(places.len()) < size
        {
            let Some(member) = distribution.recipients.get(self.next.recipient) else {
                self.next.distribution += 1;
                self.next.recipient = 0;
                continue;
            };
            for job in self.issuer.jobs(distribution, member) {
                jobs.push(job?);
            }
            places.push(self.next);
            self.next.recipient += 1;
        }
        let sealed = self.issuer.sealer.seal_batch(&jobs, self.rng);
        let sealed: Vec<_> = sealed.into_iter().collect::<Result<_, _>>()?;
        let mut sealed = sealed.into_iter();
        let assemble = |place| {
            self.tally
                .assemble(self.issuer, &self.distributions, place, &mut sealed)
        };
        Ok(places.into_iter().map(assemble).collect())
    }
}

impl<R> fmt::Debug for Issuance<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Issuance").finish_non_exhaustive()
    }
}

impl<R: CryptoRng> Iterator for Issuance<'_, R> {
    type Item = Result<Issued>;

    fn next(&mut self) -> Option<Result<Issued>> {
        if self.ready.len() == 0 && self.next.distribution < self.distributions.len() {
            match self.next_batch() {
                Ok(batch) => self.ready = batch.into_iter(),
                Err(error) => {
                    self.next.distribution = self.distributions.len();
                    return Some(Err(error));
                }
            }
        }
        let issued = self.ready.next().map(Ok);
        issued.or_else(|| self.unserved.pop_front().map(Err))
    }
}

impl Tally {
    /// Takes one recipient's payloads from the front of `sealed`.
    fn assemble(
        &mut self,
        issuer: &Issuer<'_>,
        distributions: &[Distribution],
        place: Place,
        sealed: &mut impl Iterator<Item = Sealed>,
    ) -> Issued {
        let (distribution, member) = place.find(distributions);
        let options = issuer.options_for(distribution, &member.uri);
        let mut has_leading_zero = false;
        let mut lists = Vec::with_capacity(distribution.lists.len());
        for list in &distribution.lists {
            let payloads =
                issuer
                    .offers(list, member, options)
                    .zip(&mut *sealed)
                    .map(|(offer, sealed)| {
                        has_leading_zero |= sealed.has_leading_zero();
                        if offer.ended.is_none() {
                            self.guk_ids.push((offer.key.id(), sealed.csb_id(), place));
                        }
                        sealed.into_bytes()
                    });
            let list = GktpList::of_gmks(list.temporary_group.clone(), payloads);
            if !list.gktps().is_empty() {
                lists.push(list);
            }
        }
        self.documents += 1;
        let strips = options.dialect == Some(Dialect::Streamwide);
        self.with_leading_zero[usize::from(strips)] += usize::from(has_leading_zero);
        let mut document = GktpDocument::new(distribution.group.clone(), lists);
        document.escapes_selector = options.dialect == Some(Dialect::OpenMcx);
        Issued {
            recipient: member.uri.clone(),
            document,
        }
    }
}
