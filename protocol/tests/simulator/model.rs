//! A member's cryptography in the simulator: the real one, or a fast seeded model of it.
//!
//! The model is as strict as the real thing. A proof holds exactly when the circuit's relation does,
//! and a certificate takes q valid shares. Either way, every witness is shown to the oracle.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Mutex};

use qaat_crypto::accumulator::{
    Bucket, BucketAccumulator, BucketValue, EncodedNonMembership, GroupKind, InsertError, Prime,
};
use qaat_crypto::bytes::{Bytes, Secret};
use qaat_crypto::circuit::{CircuitError, CircuitProof, ProofForm, Shape};
use qaat_crypto::commitment::Nullifier;
use qaat_crypto::domain::{Hash, NetworkId};
use qaat_crypto::encryption::{DecryptionKey, EncryptionKey, HPKE_OVERHEAD_BYTES, InvalidKey};
use qaat_crypto::identity::{Identity, IdentityKey, IdentitySignature};
use qaat_crypto::resharing::Resharing;
use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{Ballot, Message, Share, Signature, VoterKey};
use qaat_crypto::update::{JointError, ProofError, Statement, UpdateProof, Witness};
use qaat_protocol::cryptography::{Cryptography, Keyring, Preparation};
use qaat_protocol::keys::Keys;
use qaat_protocol::roster::{JoinRequest, Term};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use zeroize::Zeroizing;

use crate::shamir::{self, number};

/// Every witness that anyone has proved with, by the hash of its statement.
pub type Witnesses = Arc<Mutex<BTreeMap<Hash, Witness>>>;

pub struct Simulated {
    real: Option<Keyring>,
    network: NetworkId,
    identity: Secret<32>,
    witnesses: Witnesses,
    rng: Mutex<ChaCha8Rng>,
    prepared: Mutex<BTreeSet<Preparation>>,
    public_keys: Mutex<BTreeMap<[u8; 32], EncryptionKey>>,
}

/// Stands for a signature. The simulator's cheats make none but their own.
pub fn tag<const N: usize>(value: impl std::hash::Hash) -> [u8; N] {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    let mut bytes = [0; N];
    bytes[..8].copy_from_slice(&hasher.finish().to_le_bytes());
    bytes
}

thread_local! {
    /// Real public keys by their seeds, which take long to work out.
    static IDENTITY_KEYS: RefCell<BTreeMap<[u8; 32], IdentityKey>> = RefCell::default();
}

impl Simulated {
    pub fn new(
        network: NetworkId,
        keys: &Keys,
        real: Option<Keyring>,
        witnesses: &Witnesses,
        seed: u64,
    ) -> Self {
        Self {
            real,
            network,
            identity: (*keys.identity_seed()).into(),
            witnesses: Arc::clone(witnesses),
            rng: Mutex::new(ChaCha8Rng::seed_from_u64(seed)),
            prepared: Mutex::default(),
            public_keys: Mutex::default(),
        }
    }

    fn relation_holds(&self, statement: &Statement, witness: &Witness) -> bool {
        let is_redeemable = |slot: &qaat_crypto::update::SlotWitness| {
            slot.incoming.receiver == statement.address
                && self.are_certified(&[slot.certificate])
                && (slot.incoming.units == 0 || slot.certificate.0.note == slot.incoming.commit())
        };
        let change = witness.slots.iter().map(|slot| i128::from(slot.incoming.units)).sum::<i128>()
            - witness.outgoing().map(|note| i128::from(note.units)).sum::<i128>();
        witness.statement(statement.context, statement.address) == *statement
            && witness.slots.iter().all(is_redeemable)
            && i128::from(witness.old_balance.units) + change
                == i128::from(witness.new_balance.units)
    }
}

/// Returns the real answer if there is a real keyring.
macro_rules! if_real {
    ($self:ident.$method:ident($($argument:expr),*)) => {
        if let Some(real) = &$self.real {
            return real.$method($($argument),*);
        }
    };
}

impl Cryptography for Simulated {
    fn fill_random(&self, bytes: &mut [u8]) {
        if_real!(self.fill_random(bytes));
        self.rng.lock().unwrap().fill_bytes(bytes);
    }

    fn sign(&self, hash: &Hash) -> IdentitySignature {
        if_real!(self.sign(hash));
        self.sign_with(&self.identity, hash)
    }

    fn is_signed(&self, key: &IdentityKey, hash: &Hash, signature: &IdentitySignature) -> bool {
        if_real!(self.is_signed(key, hash, signature));
        *signature.as_bytes() == tag((key.as_bytes(), hash))
    }

    fn public_key(&self, seed: &Secret<32>) -> IdentityKey {
        IDENTITY_KEYS.with_borrow_mut(|keys| {
            *keys.entry(*seed.expose()).or_insert_with(|| Identity::from_seed(seed).key())
        })
    }

    fn sign_with(&self, seed: &Secret<32>, hash: &Hash) -> IdentitySignature {
        if_real!(self.sign_with(seed, hash));
        IdentitySignature::from_bytes(tag((self.public_key(seed).as_bytes(), hash)))
    }

    fn share(&self, share: &Share, message: &Message) -> Signature {
        if_real!(self.share(share, message));
        shamir::sign(number(share.0.expose()), message)
    }

    fn is_share(&self, key: &VoterKey, message: &Message, signature: Signature) -> bool {
        if_real!(self.is_share(key, message, signature));
        signature == shamir::sign(number(key.as_bytes()), message)
    }

    fn combine(
        &self,
        term: &Term,
        messages: &[Message],
        ballots: &[Ballot],
    ) -> Result<Vec<Signature>, Vec<VoterId>> {
        if_real!(self.combine(term, messages, ballots));
        let weights = shamir::weights(ballots.iter().map(|ballot| ballot.voter));
        let combine = |slot| {
            let shares = ballots.iter().map(|ballot| {
                ballot.shares.get(slot).map_or(0, |share: &Signature| number(share.as_bytes()))
            });
            shamir::signature(shamir::weigh(&weights, shares))
        };
        let signed: Vec<_> = messages.iter().copied().zip((0..).map(combine)).collect();
        if self.are_certified(&signed) {
            return Ok(signed.into_iter().map(|(_, signature)| signature).collect());
        }
        let is_valid = |ballot: &&Ballot| {
            let key = term.voters.get(&ballot.voter.into());
            ballot.shares.len() == messages.len()
                && key.is_some_and(|key| {
                    messages
                        .iter()
                        .zip(&ballot.shares)
                        .all(|(message, &share)| self.is_share(key, message, share))
                })
        };
        Err(ballots.iter().filter(|ballot| !is_valid(ballot)).map(|ballot| ballot.voter).collect())
    }

    fn are_certified(&self, signed: &[(Message, Signature)]) -> bool {
        if_real!(self.are_certified(signed));
        signed.iter().all(|(message, given)| *given == shamir::sign(shamir::SECRET, message))
    }

    fn reshare(
        &self,
        share: &Share,
        quorum: usize,
        voters: &[VoterId],
    ) -> Option<(Resharing, Vec<Share>)> {
        if_real!(self.reshare(share, quorum, voters));
        let rest = (1..quorum).map(|_| number(&self.rng.lock().unwrap().next_u64().to_le_bytes()));
        let polynomial: Vec<_> = [number(share.0.expose())].into_iter().chain(rest).collect();
        let parts = voters
            .iter()
            .map(|&voter| shamir::share(shamir::evaluate(polynomial.iter().copied(), voter)));
        Some((
            Resharing { coefficients: polynomial.iter().copied().map(shamir::key).collect() },
            parts.collect(),
        ))
    }

    fn is_part(&self, resharing: &Resharing, voter: VoterId, part: &Share) -> bool {
        if_real!(self.is_part(resharing, voter, part));
        part_of(resharing, voter) == number(part.0.expose())
    }

    fn next_keys(
        &self,
        dealt: &[(VoterId, &Resharing)],
        voters: &[VoterId],
    ) -> Option<Vec<VoterKey>> {
        if_real!(self.next_keys(dealt, voters));
        let weights = shamir::weights(dealt.iter().map(|&(dealer, _)| dealer));
        let key = |&voter| {
            shamir::key(shamir::weigh(
                &weights,
                dealt.iter().map(|(_, dealt)| part_of(dealt, voter)),
            ))
        };
        Some(voters.iter().map(key).collect())
    }

    fn next_share(&self, parts: &[(VoterId, &Share)]) -> Option<Share> {
        if_real!(self.next_share(parts));
        let weights = shamir::weights(parts.iter().map(|&(dealer, _)| dealer));
        Some(shamir::share(shamir::weigh(
            &weights,
            parts.iter().map(|(_, part)| number(part.0.expose())),
        )))
    }

    /// The model's newcomers are honest. The tests of the rules forge real requests.
    fn opens_empty(&self, request: &JoinRequest) -> bool {
        if_real!(self.opens_empty(request));
        true
    }

    fn is_prepared(&self, needed: Preparation) -> bool {
        let (Preparation::Verifying(shape, _) | Preparation::Proving(shape, _)) = needed;
        shape == Shape::NARROWEST || self.prepared.lock().unwrap().contains(&needed)
    }

    fn prepare(&self, needed: Preparation) {
        let (Preparation::Verifying(shape, form) | Preparation::Proving(shape, form)) = needed;
        self.prepared.lock().unwrap().extend([needed, Preparation::Verifying(shape, form)]);
    }

    fn prove(
        &self,
        form: ProofForm,
        statement: &Statement,
        witness: &Witness,
    ) -> Result<UpdateProof, ProofError> {
        let hash = statement.hash(&self.network);
        self.witnesses.lock().unwrap().insert(hash, witness.clone());
        if_real!(self.prove(form, statement, witness));
        let challenge = tag((hash, form as u8, self.relation_holds(statement, witness)));
        Ok(UpdateProof { challenge, shows: Vec::new(), circuit: CircuitProof(Vec::new()) })
    }

    fn verify(
        &self,
        form: ProofForm,
        statement: &Statement,
        proof: &UpdateProof,
        certificates: &[(Message, Signature)],
    ) -> Result<(), JointError> {
        if_real!(self.verify(form, statement, proof, certificates));
        if !self.are_certified(certificates) {
            return Err(JointError::Certificate);
        }
        let is_exact = proof.shows.is_empty() && proof.circuit.0.is_empty();
        (is_exact && proof.challenge == tag((statement.hash(&self.network), form as u8, true)))
            .then_some(())
            .ok_or(ProofError::from(CircuitError::NotSatisfied).into())
    }

    fn accumulator(&self, group: GroupKind) -> Box<dyn BucketAccumulator> {
        if_real!(self.accumulator(group));
        Box::new(PlainList)
    }

    fn encryption_key(&self, key: &DecryptionKey) -> EncryptionKey {
        *self
            .public_keys
            .lock()
            .unwrap()
            .entry(*key.0.expose())
            .or_insert_with(|| key.encryption_key())
    }

    fn seal(
        &self,
        key: &EncryptionKey,
        context: &Hash,
        plaintext: &[u8],
    ) -> Result<Vec<u8>, InvalidKey> {
        if_real!(self.seal(key, context, plaintext));
        Ok([&tag::<HPKE_OVERHEAD_BYTES>((key, context, plaintext))[..], plaintext].concat())
    }

    fn open(
        &self,
        key: &DecryptionKey,
        context: &Hash,
        sealed: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>> {
        if_real!(self.open(key, context, sealed));
        let (mark, plaintext) = sealed.split_first_chunk::<HPKE_OVERHEAD_BYTES>()?;
        (*mark == tag((self.encryption_key(key), context, plaintext)))
            .then(|| plaintext.to_vec().into())
    }
}

fn part_of(resharing: &Resharing, voter: VoterId) -> u64 {
    shamir::evaluate(resharing.coefficients.iter().map(|key| number(key.as_bytes())), voter)
}

/// An accumulator whose value is the list of its members.
struct PlainList;

impl BucketAccumulator for PlainList {
    fn empty_value(&self) -> BucketValue {
        BucketValue(Vec::new())
    }

    fn insert(
        &self,
        bucket: &mut Bucket,
        nullifier: &Nullifier,
    ) -> Result<EncodedNonMembership, InsertError> {
        let member = Prime::from_bytes(tag(nullifier.0));
        if bucket.members.contains(&member) {
            return Err(InsertError::AlreadyMember);
        }
        bucket.members.push(member);
        bucket.value.0.extend(tag::<8>(nullifier.0));
        Ok(EncodedNonMembership { a: Bytes([0; 33]), b: Vec::new() })
    }

    fn check_insert(
        &self,
        value: &BucketValue,
        nullifier: &Nullifier,
        absence: &EncodedNonMembership,
    ) -> Result<BucketValue, InsertError> {
        let member = tag::<8>(nullifier.0);
        if value.0.as_chunks().0.contains(&member) || !absence.b.is_empty() {
            Err(InsertError::NotProved)
        } else {
            Ok(BucketValue([&value.0[..], &member].concat()))
        }
    }
}
