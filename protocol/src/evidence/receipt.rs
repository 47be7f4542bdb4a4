//! Receipts: one payment's proof, which a third party checks offline.

use qaat_crypto::bytes::Bytes;
use qaat_crypto::commitment::Address;
use qaat_crypto::domain::{Domain, Hash, Hasher, NetworkId};
use qaat_crypto::sum_tree::Sibling;
use qaat_crypto::threshold::{Message, Signature, VerifyingKey};
use serde::{Deserialize, Serialize};

use crate::evidence::header::Certificate;
use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::succession::{ChosenRoster, Endorsement, Stage};
use crate::values::amount::{Amount, Asset};
use crate::values::encoding::{Version, encode};
use crate::values::genesis::{Charter, Genesis, RosterProof};
use crate::values::member::MemberId;
use crate::values::payment::{self, Memo, Payment};
use crate::values::roster::RosterDigest;

/// What a third party must trust about a network. As JSON it is a small public file, whose size
/// does not depend on the number of members. Get it from a member that you trust.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NetworkFile {
    version: Version<1>,
    network_id: NetworkId,
    genesis: Charter,
    group_key: VerifyingKey,
}

/// Proves one payment. It shows the total of the payment's note and some subtotals, and no other
/// payment's memo and no nullifier.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipt {
    version: ReceiptVersion,
    network_id: NetworkId,
    /// The roster that proves the names, unless both parties are founders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    roster: Option<LaterRoster>,
    from: RosterProof,
    to: RosterProof,
    amount: String,
    memo: Memo,
    salt: Bytes<16>,
    path: Vec<Sibling>,
    receiver: Address,
    rho: Bytes<32>,
    certificate: Certificate,
}

/// 1, unless a party joined later or the payer had recovered, which that format cannot express.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32")]
struct ReceiptVersion(u32);

impl TryFrom<u32> for ReceiptVersion {
    type Error = String;

    fn try_from(found: u32) -> Result<Self, String> {
        (1..=2).contains(&found).then_some(Self(found)).ok_or_else(|| {
            format!(
                "the file has format version {found}, and this build of qaat reads versions 1 and 2"
            )
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LaterRoster {
    digest: RosterDigest,
    certificate: Endorsement,
}

/// What a valid receipt proves.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProvenPayment {
    /// The payer.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// The amount that was paid.
    pub amount: Amount,
    /// The payer's message.
    pub memo: Memo,
    /// The payer's update.
    pub sequence_number: u64,
    /// The epoch of the receiver's keys that was paid.
    pub epoch: u32,
    /// A name that every receipt of this payment has, and no receipt of another.
    pub reference: String,
}

/// Why a receipt proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReceiptError {
    /// The network file was altered.
    #[error("the network file's id does not match its contents")]
    DamagedNetworkFile,
    /// The receipt and the network file do not belong together.
    #[error("the receipt is from another network, {0}")]
    OtherNetwork(NetworkId),
    /// A name was altered.
    #[error("a name in the receipt is not that member's")]
    WrongName,
    /// The amount, the memo or the receiver was altered.
    #[error("the payment is not part of the certified note")]
    NotInNote,
    /// The certificate is forged.
    #[error("the certificate is not signed by a quorum of this network")]
    NotCertified,
}

impl NetworkFile {
    #[doc(hidden)]
    pub fn new(genesis: &Genesis, group_key: VerifyingKey) -> Self {
        Self {
            version: Version,
            network_id: genesis.network_id(),
            genesis: genesis.charter().clone(),
            group_key,
        }
    }

    /// The network's id.
    pub fn network_id(&self) -> NetworkId {
        self.network_id
    }

    /// 64 hex digits that cover the whole file. Compare two copies by these: the id is fixed before
    /// the signing key is made, so a forger's file can have the real id.
    pub fn fingerprint(&self) -> String {
        Hasher::new(Domain::NETWORK_FILE, &self.network_id).part(encode(self)).finish().to_string()
    }

    /// What its amounts count.
    pub fn asset(&self) -> &Asset {
        &self.genesis.asset
    }

    /// Whether its id follows from its contents.
    pub fn is_whole(&self) -> bool {
        self.genesis.network_id() == self.network_id
    }

    /// The root of the names, for a file of the network `claimed` that shows this roster.
    pub(crate) fn names(
        &self,
        claimed: NetworkId,
        roster: Option<&LaterRoster>,
    ) -> Result<Hash, ReceiptError> {
        let id = &self.network_id;
        if !self.is_whole() {
            return Err(ReceiptError::DamagedNetworkFile);
        }
        if claimed != *id {
            return Err(ReceiptError::OtherNetwork(claimed));
        }
        let Some(LaterRoster { digest, certificate: vote }) = roster else {
            return Ok(self.genesis.roster_root);
        };
        let message = Stage::Precommit.message(id, vote.round, digest.hash(id));
        self.has_signed(message, vote.signature)
            .then_some(digest.names)
            .ok_or(ReceiptError::WrongName)
    }

    pub(crate) fn has_signed(&self, message: Message, signature: Signature) -> bool {
        self.group_key.verifies(&self.network_id, &[(message, signature)])
    }

    pub(crate) fn certifies(&self, certificate: &Certificate) -> bool {
        self.group_key.verifies(&self.network_id, &[certificate.signed(&self.network_id)])
    }
}

/// The proofs of some members' names, and the roster that they are in unless all are founders.
pub(crate) fn prove_names<const N: usize>(
    genesis: &Genesis,
    chosen: &ChosenRoster,
    members: [MemberId; N],
) -> Option<(Option<LaterRoster>, [RosterProof; N])> {
    if members.iter().all(|member| member.index() < genesis.size()) {
        return Some((None, members.map(|member| genesis.roster_proof(member))));
    }
    members.iter().try_for_each(|&member| chosen.seat(member).map(drop))?;
    let digest = chosen.digest(&genesis.network_id());
    let roster = LaterRoster { digest, certificate: chosen.certificate? };
    Some((Some(roster), members.map(|member| chosen.name_proof(member))))
}

impl Receipt {
    pub(crate) fn new(
        genesis: &Genesis,
        chosen: &ChosenRoster,
        CertifiedNote { note, certificate }: &CertifiedNote,
        payments: &[Payment],
        index: usize,
    ) -> Option<Self> {
        let payment = payments.get(index)?;
        let (_, path) = payment::root_and_path(&genesis.network_id(), payments, index)
            .filter(|(root, _)| root.hash == note.payments)?;
        let parties = [note.origin.account, note.receiver.account].map(MemberId::from);
        let (roster, [from, to]) = prove_names(genesis, chosen, parties)?;
        Some(Self {
            version: ReceiptVersion(1 + u32::from(roster.is_some() || certificate.incarnation > 0)),
            network_id: genesis.network_id(),
            roster,
            from,
            to,
            amount: genesis.asset().format(payment.amount),
            memo: payment.memo.clone(),
            salt: Bytes(*payment.salt.expose()),
            path,
            receiver: note.receiver,
            rho: Bytes(*note.rho.expose()),
            certificate: (**certificate).clone(),
        })
    }

    /// Checks that a quorum of the network certified this payment.
    pub fn verify(&self, network: &NetworkFile) -> Result<ProvenPayment, ReceiptError> {
        let (id, certificate) = (&network.network_id, &self.certificate);
        let roster = &network.names(self.network_id, self.roster.as_ref())?;
        let origin = certificate.header.origin(certificate.slot);
        if !self.from.shows(origin.account.into(), roster)
            || !self.to.shows(self.receiver.account.into(), roster)
        {
            return Err(ReceiptError::WrongName);
        }
        let amount = network.asset().parse(&self.amount).map_err(|_| ReceiptError::NotInNote)?;
        let leaf = Payment { amount, memo: self.memo.clone(), salt: self.salt.0.into() }.leaf(id);
        let root = payment::tree(id).climb(leaf, &self.path).ok_or(ReceiptError::NotInNote)?;
        let note = Note {
            receiver: self.receiver,
            origin,
            amount: Amount::from_units(root.sum),
            payments: root.hash,
            rho: self.rho.0.into(),
        };
        if note.opening(id).commit() != certificate.note {
            return Err(ReceiptError::NotInNote);
        }
        if !network.certifies(certificate) {
            return Err(ReceiptError::NotCertified);
        }
        let turns: String = self
            .path
            .iter()
            .map(|sibling| if matches!(sibling, Sibling::Left(_)) { '1' } else { '0' })
            .collect();
        Ok(ProvenPayment {
            from: self.from.name.clone(),
            to: self.to.name.clone(),
            amount,
            memo: self.memo.clone(),
            sequence_number: origin.sequence_number,
            epoch: self.receiver.epoch,
            reference: format!(
                "{}/{}/{}/p{turns}",
                self.from.name, origin.sequence_number, origin.slot
            ),
        })
    }
}
