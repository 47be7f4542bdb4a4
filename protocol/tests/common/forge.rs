//! A dishonest prover: it builds proposals from a member's secrets, with none of the Prover's guards.

use std::sync::Arc;

use qaat_crypto::accumulator::{Fragment, NodeIndex};
use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::ProofForm;
use qaat_crypto::commitment::{Address, BalanceOpening, NoteOpening};
use qaat_crypto::update::{SlotWitness, Witness};
use qaat_protocol::anchor::{Anchor, Seal};
use qaat_protocol::capsule::Capsule;
use qaat_protocol::header::{Certificate, Header, Outline, State};
use qaat_protocol::note::CertifiedNote;
use qaat_protocol::parcel::{CELL_BYTES, Contents, SEALED_NOTE_BYTES};
use qaat_protocol::participant::Participant;
use qaat_protocol::proposal::{Proposal, Redemption, claim_hash, proof_context};
use qaat_protocol::roster::Rules;
use qaat_protocol::sealed::Body;
use qaat_protocol::store::tables::{
    BucketNodes, Buckets, OwnAccount, OwnIncarnation, OwnRecoverySecrets,
};
use qaat_protocol::store::{MemoryDisk, Order, Tables, queries};
use qaat_protocol::submission::{Candidate, Submission};

#[derive(Clone)]
pub struct Draft<'a> {
    member: &'a Participant,
    pub previous: Certificate,
    pub witness: Witness,
    pub form: ProofForm,
    pub epoch: u32,
    /// The set that the incoming slots start from.
    pub set: Fragment,
    /// Whether every slot is proved against the set as it was before the first.
    pub reuses_the_root: bool,
}

pub fn secret(member: &Participant) -> Secret<32> {
    Secret::filled(|bytes| member.crypto.fill_random(bytes))
}

/// The nullifier set of one epoch.
pub fn stored_set(disk: &MemoryDisk, epoch: u32) -> Fragment {
    let (keys, all) = ((epoch, 0)..(epoch + 1, 0), usize::MAX);
    let buckets = disk.range::<Buckets>(keys.clone(), Order::Ascending, all).unwrap();
    let nodes = disk.range::<BucketNodes>(keys, Order::Ascending, all).unwrap();
    Fragment {
        buckets: buckets.into_iter().map(|((_, leaf), bucket)| (NodeIndex(leaf), bucket)).collect(),
        nodes: nodes.into_iter().map(|((_, node), hash)| (NodeIndex(node), hash)).collect(),
    }
}

/// Signs the proposal as it now is.
pub fn sign(member: &Participant, mut proposal: Proposal) -> Proposal {
    let Header { account, sequence_number, .. } = proposal.outline.header;
    let digest = proposal.outline.digest(&member.network);
    proposal.signature =
        member.crypto.sign(&claim_hash(&member.network, account, sequence_number, &digest));
    proposal
}

/// A body of the right length for this many slots, which nobody can read.
pub fn junk_body(member: &Participant, slots: usize) -> Body {
    let mut body = Body {
        contents: Contents {
            notes: vec![0; slots * SEALED_NOTE_BYTES],
            cells: vec![0; CELL_BYTES],
        },
        capsule: vec![0; Capsule::sealed_bytes(slots, 1)],
    };
    member.crypto.fill_random(&mut body.capsule);
    body
}

/// Puts a proposal as the account on `disk` would: sealed, if its network seals updates.
pub fn candidate(member: &Participant, disk: &MemoryDisk, proposal: Proposal) -> Candidate {
    let body = junk_body(member, proposal.outline.notes.len());
    let mut submission = Submission::unsealed(Arc::new(sign(member, proposal)));
    if queries::roster(disk).unwrap().rules() == Rules::Legacy {
        return Candidate { submission: Arc::new(submission), body: None };
    }
    let (recovery_secrets, life) = (
        disk.require::<OwnRecoverySecrets>(&()).unwrap(),
        disk.get::<OwnIncarnation>(&()).unwrap().unwrap_or_default(),
    );
    submission.seal = Some(Seal {
        body: body.hash(&member.network),
        recovery_key: recovery_secrets.keys(member)[0],
    });
    (submission.predecessor, submission.incarnation, submission.clearance) =
        (recovery_secrets.last, life.incarnation, life.clearance);
    Candidate { submission: claim(member, disk, submission), body: Some(Arc::new(body)) }
}

/// Signs a submission as it now is, if the account on `disk` holds the key that it names.
pub fn claim(
    member: &Participant,
    disk: &MemoryDisk,
    mut submission: Submission,
) -> Arc<Submission> {
    let (roster, recovery_secrets) =
        (queries::roster(disk).unwrap(), disk.require::<OwnRecoverySecrets>(&()).unwrap());
    let key = Anchor::signer(Some(&submission.previous()), &roster.seats[member.id.index()]);
    let hash = submission.signed_vote(&member.network).hash(&member.network, member.id);
    submission.signature =
        recovery_secrets.sign(member, &roster, &key, &hash).unwrap_or(submission.signature);
    Arc::new(submission)
}

impl<'a> Draft<'a> {
    /// The account's next update, with nothing but padding in its slots.
    pub fn new(member: &'a Participant, disk: &MemoryDisk, slots: u16) -> Self {
        let account = disk.require::<OwnAccount>(&()).unwrap();
        let next =
            Header { sequence_number: account.header().sequence_number + 1, ..*account.header() };
        let padding = |slot| NoteOpening {
            receiver: next.address(),
            units: 0,
            origin: next.origin(slot),
            salt: secret(member),
        };
        let certificate = account.genesis_certificate.signed(&member.network);
        let witness = Witness {
            key: account.secrets.nullifier_key.clone(),
            old_balance: account.secrets.balance.clone(),
            new_balance: BalanceOpening {
                units: account.secrets.balance.units,
                blind: secret(member),
            },
            slots: (0..slots)
                .map(|slot| SlotWitness {
                    incoming: padding(slot),
                    certificate,
                    outgoing: padding(slot),
                })
                .collect(),
            unpaired: Vec::new(),
        };
        let epoch = next.state.epoch;
        Self {
            member,
            previous: (*account.certificate).clone(),
            witness,
            form: queries::roster(disk).unwrap().rules().proof_form(),
            epoch,
            set: stored_set(disk, epoch),
            reuses_the_root: false,
        }
    }

    pub fn in_form(self, form: ProofForm) -> Self {
        Self { form, ..self }
    }

    /// Leaves it only its first incoming slot.
    pub fn outward(mut self) -> Self {
        self.witness.unpaired = self.witness.slots.drain(1..).map(|slot| slot.outgoing).collect();
        self.in_form(ProofForm::Outward)
    }

    /// Takes the incoming slots from another epoch.
    pub fn in_epoch(mut self, epoch: u32, set: Fragment) -> Self {
        self.witness.slots.iter_mut().for_each(|slot| slot.incoming.receiver.epoch = epoch);
        Self { epoch, set, ..self }
    }

    pub fn redeem(
        mut self,
        slot: usize,
        CertifiedNote { note, certificate }: &CertifiedNote,
    ) -> Self {
        self.witness.new_balance.units += note.amount.units();
        self.witness.slots[slot].incoming = note.opening(&self.member.network);
        self.witness.slots[slot].certificate = certificate.signed(&self.member.network);
        self
    }

    /// An overdraft leaves a balance of 0.
    pub fn pay(mut self, slot: usize, receiver: Address, units: u64) -> Self {
        self.witness.new_balance.units = self.witness.new_balance.units.saturating_sub(units);
        let note = &mut self.witness.slots[slot].outgoing;
        (note.receiver, note.units) = (receiver, units);
        self
    }

    pub fn finish(self) -> Proposal {
        self.finish_with(|_| ())
    }

    /// `change` alters the new header before anything is proved, so the proof and signature fit it.
    pub fn finish_with(mut self, change: impl FnOnce(&mut Header)) -> Proposal {
        let (member, old, original) = (self.member, self.previous.header, self.set.clone());
        let mut state =
            State { balance: self.witness.new_balance.commit(&self.witness.key), ..old.state };
        let mut incoming = Vec::new();
        for slot in &self.witness.slots {
            let nullifier = self.witness.key.nullifier(slot.incoming.commit());
            if self.reuses_the_root {
                self.set = original.clone();
            }
            // A nullifier that is there already is proved absent from a bucket that is said to be empty.
            let (insertion, root) =
                member.nullifiers.insert(&mut self.set, &nullifier).unwrap_or_else(|_| {
                    self.set.buckets.values_mut().for_each(|bucket| bucket.members.clear());
                    member.nullifiers.insert(&mut self.set, &nullifier).unwrap()
                });
            state.root_mut(self.epoch).into_iter().for_each(|claimed| *claimed = root);
            incoming.push(Redemption { nullifier, insertion });
        }
        let mut header = Header { sequence_number: old.sequence_number + 1, state, ..old };
        change(&mut header);
        let paired = self.witness.slots.iter_mut().map(|slot| &mut slot.outgoing);
        for (slot, note) in (0..).zip(paired.chain(&mut self.witness.unpaired)) {
            note.origin = header.origin(slot);
        }
        let address = Address { account: header.account, epoch: self.epoch };
        let statement =
            self.witness.statement(proof_context(&member.network, &old, &header), address);
        let proposal = Proposal {
            previous: self.previous,
            outline: Outline { header, notes: statement.outgoing().collect() },
            incoming_epoch: self.epoch,
            incoming,
            proof: member.crypto.prove(self.form, &statement, &self.witness).unwrap(),
            signature: qaat_crypto::identity::IdentitySignature::from_bytes([0; 64]),
        };
        sign(member, proposal)
    }
}
