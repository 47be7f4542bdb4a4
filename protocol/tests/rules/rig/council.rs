//! One member's Council, and what the others could say to it.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use qaat_crypto::resharing::Resharing;
use qaat_crypto::threshold::{Share, Signature};
use qaat_protocol::council::{Council, Input};
use qaat_protocol::effect::Effect;
use qaat_protocol::input::VoterStatus;
use qaat_protocol::member::MemberId;
use qaat_protocol::relay::{self, Outbound, Standing};
use qaat_protocol::roster::{Change, Edit, Roster};
use qaat_protocol::store::MemoryDisk;
use qaat_protocol::succession::{
    Acknowledgement, ChangeScope, Motion, OwnerSigned, Signable, Speaker, Stance, Support,
};

use super::{Driven, MEMBERS, ROSTER, share, sign};
use crate::common::FOUR;

pub const VOTING: VoterStatus =
    VoterStatus { term: 0, has_share: true, is_voting: true, incarnation: 0, is_restored: false };

pub struct Chamber {
    pub council: Driven<Council>,
    /// What it last told its peers.
    pub stance: Arc<Stance>,
}

impl Chamber {
    pub fn start(member: usize, disk: &MemoryDisk, voter_status: VoterStatus) -> Self {
        let council =
            Driven::new(member, disk, |member, disk| Council::load(member, true, disk).unwrap());
        let mut chamber = Self { council, stance: Arc::default() };
        chamber.take(Input::Standing(Standing::Active));
        chamber.take(Input::VoterStatus(voter_status));
        chamber
    }

    pub fn voter(member: usize) -> Self {
        Self::start(member, &FOUR.disks[member], VOTING)
    }

    pub fn restart(&self) -> Self {
        Self::start(self.council.member.id.index(), &self.council.disk, VOTING)
    }

    /// It comes after the pause between two readings, and long before a round ends.
    pub fn take(&mut self, input: Input) -> Vec<Effect> {
        self.council.pass(Duration::from_millis(20));
        let effects = self.council.step_and_sync(input);
        for effect in &effects {
            if let Effect::Relay(relay::Input::Send(_, Outbound::Stance(stance, _))) = effect {
                self.stance = Arc::clone(stance);
            }
        }
        effects
    }

    pub fn hear(&mut self, from: u16, stance: Stance) -> Vec<Effect> {
        self.take(Input::Stance(MemberId(from), 1, Arc::new(stance)))
    }

    pub fn roster(&self) -> &Roster {
        self.council.journal.machine().roster()
    }
}

/// A change that starts no term.
pub fn moving_to(address: &str) -> Change {
    vec![Edit::Move("m0".to_owned(), address.to_owned())].into()
}

pub fn scope(roster: &Roster, change: &Change) -> ChangeScope {
    ChangeScope { roster: roster.hash(&MEMBERS[0].network), change: change.id(&MEMBERS[0].network) }
}

pub fn approval(voter: u16, change: &Change) -> Signature {
    sign(voter.into(), scope(&ROSTER, change).approval(&MEMBERS[0], MemberId(voter)))
}

pub fn approving(voter: u16, change: &Change) -> Support {
    Support {
        change: change.clone(),
        approval: Some(approval(voter, change)),
        ..Support::default()
    }
}

/// By the identity, since no account has named a recovery key.
pub fn sign_as_owner<T: Signable>(signer: u16, scope: &ChangeScope, said: T) -> OwnerSigned<T> {
    let hash = scope.hash_to_sign(&MEMBERS[0], MemberId(signer), 0, &said);
    OwnerSigned { said, incarnation: 0, signature: MEMBERS[usize::from(signer)].crypto.sign(&hash) }
}

pub fn first_speaker(roster: &Roster, owner: MemberId) -> Option<Speaker> {
    Some(Speaker { key: roster.seat(owner)?.identity_key, incarnation: 0 })
}

/// With a quorum's approvals, and nothing else.
pub fn motion(change: &Change) -> Motion {
    let approvals = (0..3).map(|voter| (MemberId(voter), approval(voter, change))).collect();
    Motion {
        change: change.clone(),
        approvals,
        resharings: BTreeMap::new(),
        acknowledgements: BTreeMap::new(),
    }
}

pub fn outcome(motion: &Motion) -> Option<Roster> {
    motion.outcome(&MEMBERS[3], &ROSTER, |owner| first_speaker(&ROSTER, owner))
}

/// One voter's share, dealt among all four.
pub fn reshare(voter: usize, quorum: usize) -> (Resharing, Vec<Share>) {
    let voters: Vec<_> = ROSTER.voters().map(MemberId::voter).collect();
    MEMBERS[voter].crypto.reshare(&share(voter), quorum, &voters).unwrap()
}

/// A new term of the same voters, each of which has given its word on these dealings.
pub fn renewal(resharings: BTreeMap<MemberId, Resharing>) -> Motion {
    let scope = scope(&ROSTER, &Change::default());
    let names = resharings.iter().map(|(&dealer, dealt)| scope.dealing(&MEMBERS[0], dealer, dealt));
    let acknowledgement = Acknowledgement(names.collect());
    let acknowledgements = (0..4)
        .map(|voter| (MemberId(voter), sign_as_owner(voter, &scope, acknowledgement.clone())))
        .collect();
    Motion { resharings, acknowledgements, ..motion(&Change::default()) }
}

pub static RENEWAL: LazyLock<Motion> = LazyLock::new(|| {
    renewal((0..3).map(|dealer| (MemberId(dealer), reshare(dealer.into(), 3).0)).collect())
});
