//! The parcel: what every member gets after every update, whoever was paid. It is the paper's
//! `ra_send`.

use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::Shape;
use qaat_crypto::commitment::{Address, Origin};
use qaat_crypto::domain::{Domain, Hash};
use qaat_crypto::encryption::{
    CELL_NONCE_BYTES, CELL_OVERHEAD_BYTES, CellCipher, DecryptionKey, EncryptionKey,
    HPKE_OVERHEAD_BYTES, InvalidKey,
};
use qaat_crypto::roles::AccountId;
use qaat_crypto::threshold::Signature;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::evidence::header::{CheckedCertificate, Header, Outline};
use crate::evidence::note::{CertifiedNote, Note};
use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::encoding::{decode, take};
use crate::values::payment::{self, Memo, Payment};
use crate::values::time::Timestamp;

/// The most payments in one update.
pub const MAX_CELLS: usize = 8192;
/// The most payments in one update under the rules of 0.1.0, where a parcel must fit one frame.
pub const MAX_UNSEALED_CELLS: usize = 4096;

/// A payment's index in its note, amount, salt, and memo after its length.
const CELL_PLAINTEXT_BYTES: usize = 2 + 8 + 16 + 1 + Memo::MAX_BYTES;
/// The size of every cell.
pub const CELL_BYTES: usize = CELL_PLAINTEXT_BYTES + CELL_OVERHEAD_BYTES;

/// A note's epoch, amount, tree, ρ and cells' key, and the time of payment, under HPKE.
pub const SEALED_NOTE_BYTES: usize = 4 + 8 + 32 + 32 + 32 + 8 + HPKE_OVERHEAD_BYTES;

/// A certified update with no seal, and its notes for whoever can open them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parcel {
    /// The update.
    pub outline: Outline,
    /// The quorum's signature for each slot.
    pub signatures: Vec<Signature>,
    /// The encrypted part.
    pub contents: Contents,
}

/// Ciphertexts whose sizes depend only on the shape and the number of cells.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contents {
    /// One HPKE ciphertext for each slot, end to end.
    #[serde(with = "serde_bytes")]
    pub notes: Vec<u8>,
    /// The shuffled pool of cells, end to end.
    #[serde(with = "serde_bytes")]
    pub cells: Vec<u8>,
}

/// One outgoing slot, before it is sealed.
pub struct Outgoing {
    /// The note.
    pub note: Note,
    /// The receiver's key, or a throwaway one for padding.
    pub key: EncryptionKey,
    /// The leaves of the note's tree, in order.
    pub payments: Vec<Payment>,
    /// What their cells are sealed under.
    pub cell_key: Secret<32>,
}

/// What a member learns from a parcel.
#[derive(Default)]
pub struct Opened {
    /// The sender's new header, if any certificate proves it.
    pub header: Option<Header>,
    /// The valid notes to this account.
    pub deliveries: Vec<Delivery>,
}

/// A valid note. It has its payments if it is the parcel's first, and its cells make its tree.
#[derive(Serialize, Deserialize)]
pub struct Delivery {
    /// The note.
    pub note: CertifiedNote,
    /// Its payments, in order.
    pub payments: Option<Vec<Payment>>,
    /// When the payer says that it paid. Only a sealed update has one.
    pub paid_at: Option<Timestamp>,
}

impl Delivery {
    /// How many payments it is listed as.
    pub fn rows(&self) -> u64 {
        self.payments.as_ref().map_or(1, |payments| payments.len() as u64)
    }
}

fn context(member: &Participant, origin: Origin) -> Hash {
    let hasher = member.hasher(Domain::NOTE_CIPHERTEXT).number(origin.account.0);
    hasher.number(origin.sequence_number).number(origin.slot).finish()
}

impl Contents {
    /// Seals the slots, with their payments at random places in a pool of `cells`.
    pub fn seal(
        member: &Participant,
        slots: &[Outgoing],
        cells: usize,
        paid_at: Option<Timestamp>,
    ) -> Result<Self, InvalidKey> {
        let mut contents = Self { notes: Vec::new(), cells: vec![0; cells * CELL_BYTES] };
        let mut places = member.shuffled((0..cells).collect());
        for Outgoing { note, key, payments, cell_key } in slots {
            let plaintext = write_note(note, cell_key, paid_at);
            contents.notes.extend(member.crypto.seal(
                key,
                &context(member, note.origin),
                &plaintext,
            )?);
            let cipher = CellCipher::new(&member.network, cell_key);
            let mut nonces = vec![[0; CELL_NONCE_BYTES]; payments.len()];
            member.crypto.fill_random(nonces.as_flattened_mut());
            for (((index, payment), nonce), place) in
                (0..).zip(payments).zip(nonces).zip(&mut places)
            {
                let cell = &mut contents.cells[place * CELL_BYTES..][..CELL_BYTES];
                cell[..CELL_NONCE_BYTES].copy_from_slice(&nonce);
                cipher.seal_over(cell, &write_cell(index, payment));
            }
        }
        let spare: Vec<usize> = places.collect();
        let mut fillers = vec![[0; CELL_BYTES]; spare.len()];
        member.crypto.fill_random(fillers.as_flattened_mut());
        for (place, filler) in spare.into_iter().zip(fillers) {
            contents.cells[place * CELL_BYTES..][..CELL_BYTES].copy_from_slice(&filler);
        }
        Ok(contents)
    }

    /// The note's payments, if the cells that open under its key make exactly its tree.
    pub(crate) fn payments(
        &self,
        member: &Participant,
        note: &Note,
        cell_key: &Secret<32>,
    ) -> Option<Vec<Payment>> {
        let cipher = CellCipher::new(&member.network, cell_key);
        let opened = self.cells.chunks_exact(CELL_BYTES).filter_map(|cell| cipher.open(cell));
        let mut cells: Vec<_> =
            opened.map(|plaintext| read_cell(&plaintext)).collect::<Option<_>>()?;
        cells.sort_by_key(|&(index, _)| index);
        let payments: Vec<_> = cells.into_iter().map(|(_, payment)| payment).collect();
        let (root, _) = payment::root_and_path(&member.network, &payments, 0)?;
        (!payments.is_empty() && root.hash == note.payments && root.sum == note.amount.units())
            .then_some(payments)
    }

    /// The notes to this account, in those of the `slots` that have one of the `certificates`.
    pub(crate) fn open(
        &self,
        member: &Participant,
        keys: &[DecryptionKey],
        slots: usize,
        certificates: Vec<CheckedCertificate>,
    ) -> Opened {
        let header = certificates.first().map(|certificate| certificate.header);
        let notes = certificates
            .into_iter()
            .filter_map(|certificate| self.note(member, keys, slots, certificate));
        // An honest sender nets to one note. Each further one could list the same cells again.
        let delivery = |(i, (note, cell_key, paid_at)): (usize, (CertifiedNote, _, _))| Delivery {
            payments: (i == 0).then(|| self.payments(member, &note.note, &cell_key)).flatten(),
            note,
            paid_at,
        };
        Opened { header, deliveries: notes.enumerate().map(delivery).collect() }
    }

    /// The slot's note, the key of its cells and its time, if it is a valid one to this account.
    fn note(
        &self,
        member: &Participant,
        keys: &[DecryptionKey],
        slots: usize,
        certificate: CheckedCertificate,
    ) -> Option<(CertifiedNote, Secret<32>, Option<Timestamp>)> {
        let origin = certificate.header.origin(certificate.slot);
        // Only a quorum of cheats certifies a body with fewer bytes than slots. It pays nothing.
        let size = self.notes.len().checked_div(slots).filter(|&size| size > 0)?;
        let sealed = self.notes.chunks_exact(size).nth(certificate.slot.into())?;
        let plaintext = keys
            .iter()
            .find_map(|key| member.crypto.open(key, &context(member, origin), sealed))?;
        // The account and the origin are not the sender's to state: with others, cm would not open.
        let bytes = &mut &plaintext[..];
        let (note, cell_key) = read_note(bytes, member.id.account(), origin)?;
        let paid_at = take(bytes).map(u64::from_le_bytes).map(Timestamp::from_unix_ms);
        (note.opening(&member.network).commit() == certificate.note).then_some((
            CertifiedNote { note, certificate },
            cell_key,
            paid_at,
        ))
    }
}

impl Parcel {
    /// Reads what `sender` sent as its parcel `sequence_number`. Junk gives an empty result.
    pub fn open(
        member: &Participant,
        keys: &[DecryptionKey],
        sender: AccountId,
        sequence_number: u64,
        bytes: &[u8],
    ) -> Opened {
        let Ok(parcel) = decode::<Self>(bytes) else { return Opened::default() };
        let Outline { header, notes } = &parcel.outline;
        let is_well_formed = Shape::exactly(notes.len()).is_some()
            && parcel.contents.notes.len() >= notes.len()
            && parcel.contents.cells.len() <= MAX_UNSEALED_CELLS * CELL_BYTES;
        // Each number is read once, so a parcel that is sent again under another pays nothing.
        if !is_well_formed || (header.account, header.sequence_number) != (sender, sequence_number)
        {
            return Opened::default();
        }
        let certificates = parcel.valid_certificates(member);
        parcel.contents.open(member, keys, notes.len(), certificates)
    }

    /// What its owner signs, so that others can pass it on.
    pub fn hash(member: &Participant, bytes: &[u8]) -> Hash {
        member.hasher(Domain::UNSEALED_PARCEL).part(bytes).finish()
    }

    /// Whether `bytes` hold a certificate of this update, and that has no seal. Otherwise an owner
    /// could hand a recovering member junk in place of a sealed parcel that had paid it.
    pub fn is_certified(member: &Participant, update: (AccountId, u64), bytes: &[u8]) -> bool {
        decode::<Self>(bytes).is_ok_and(|parcel| {
            let Outline { header, notes } = &parcel.outline;
            (header.account, header.sequence_number) == update
                && Shape::exactly(notes.len()).is_some()
                && !parcel.valid_certificates(member).is_empty()
        })
    }

    /// Every member checks every slot, whether or not one is its own.
    fn valid_certificates(&self, member: &Participant) -> Vec<CheckedCertificate> {
        let mut certificates =
            self.outline.certificates(self.outline.unsealed(&member.network), &self.signatures);
        let signed: Vec<_> =
            certificates.iter().map(|certificate| certificate.signed(&member.network)).collect();
        if !member.crypto.are_certified(&signed) {
            certificates.retain(|certificate| {
                member.crypto.are_certified(&[certificate.signed(&member.network)])
            });
        }
        certificates.into_iter().map(CheckedCertificate::verified).collect()
    }
}

fn write_note(
    note: &Note,
    cell_key: &Secret<32>,
    paid_at: Option<Timestamp>,
) -> Zeroizing<Vec<u8>> {
    let (epoch, amount) = (note.receiver.epoch.to_le_bytes(), note.amount.units().to_le_bytes());
    let time = paid_at.map(|time| time.unix_ms().to_le_bytes());
    let time = time.as_slice().as_flattened();
    [&epoch[..], &amount, note.payments.as_bytes(), note.rho.expose(), cell_key.expose(), time]
        .concat()
        .into()
}

fn read_note(bytes: &mut &[u8], account: AccountId, origin: Origin) -> Option<(Note, Secret<32>)> {
    let note = Note {
        receiver: Address { account, epoch: u32::from_le_bytes(take(bytes)?) },
        origin,
        amount: Amount::from_units(u64::from_le_bytes(take(bytes)?)),
        payments: Hash::from_bytes(take(bytes)?),
        rho: take(bytes)?.into(),
    };
    Some((note, take(bytes)?.into()))
}

fn write_cell(index: u16, Payment { amount, memo, salt }: &Payment) -> Zeroizing<Vec<u8>> {
    let memo = memo.as_str().as_bytes();
    let padding = &[0; Memo::MAX_BYTES][memo.len()..];
    [
        &index.to_le_bytes()[..],
        &amount.units().to_le_bytes(),
        salt.expose(),
        &[memo.len() as u8],
        memo,
        padding,
    ]
    .concat()
    .into()
}

fn read_cell(mut bytes: &[u8]) -> Option<(u16, Payment)> {
    let index = u16::from_le_bytes(take(&mut bytes)?);
    let amount = Amount::from_units(u64::from_le_bytes(take(&mut bytes)?));
    let (salt, [length]) = (take(&mut bytes)?.into(), take(&mut bytes)?);
    let memo = Memo::new(str::from_utf8(bytes.get(..length.into())?).ok()?).ok()?;
    Some((index, Payment { amount, memo, salt }))
}
