//! How a ceremony stands, and how it can fail.

use qaat_crypto::dkg::DealingError;

use super::Round;
use crate::values::member::MemberId;

/// What a founder did wrong. Each is proved by its own signatures, unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Offence {
    /// It made two contributions to one round.
    #[error("it signed two different messages for one round")]
    Equivocation,
    /// It revealed a deal other than the one that it committed to.
    #[error("its deal is not the one that it committed to")]
    BrokenCommitment,
    /// Its sharing of the key is invalid.
    #[error("its dealing is invalid: {0}")]
    Dealing(DealingError),
    /// Its opening balance is not proved, and so could be money from nothing.
    #[error("its opening balance is not proved to lie within its bounds")]
    OpeningBalance,
    /// Its encryption key is invalid, so nobody could pay it.
    #[error("its encryption key is invalid")]
    EncryptionKey,
    /// It dealt a share that does not fit its sharing.
    #[error("it dealt a share that does not match its commitments")]
    WrongShare,
    /// Only the accuser, named here, can see this. To the others, either of the two may be lying.
    #[error("{0} could not read its share from it; one of the two is cheating")]
    UnreadableShare(String),
    /// It made an accusation that its own evidence refutes.
    #[error("it accused a dealer falsely")]
    FalseAccusation,
    /// It vouched for a transcript with a commitment that its author never signed.
    #[error("it signed a forged transcript")]
    ForgedTranscript,
    /// It gave a bad share of a genesis certificate.
    #[error("its signature on the opening balances is invalid")]
    BadCertificateShare,
}

/// Why a ceremony cannot finish. The next attempt needs a genesis with a new nonce.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Abort {
    /// A founder cheated.
    Cheat(MemberId, Offence),
    /// The others hold messages of this founder's that its disk does not: it has lost its data.
    AlreadyTookPart,
}

/// How far a ceremony has come.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It has not started, because these founders have not shown the same version and genesis.
    Gathering(Vec<MemberId>),
    /// It lacks these founders' contributions to this round.
    Running(Round, Vec<MemberId>),
    /// This founder's node can start. These others may still need its messages.
    Finished(Vec<MemberId>),
    /// It cannot finish.
    Aborted(Abort),
}
