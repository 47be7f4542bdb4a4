//! Asking the voters to sign an audit.

use qaat_protocol::audit::Question;
use qaat_protocol::request::{Answer, AuditFailure};

use crate::{Attestation, Audit, AuditError, Challenge, Error, Handle};

impl Handle {
    /// Asks a quorum for the highest number that it has voted for in each proof's account. If none
    /// is above its proof's, the audit shows that the balances stood together, after `challenge` was
    /// chosen. The proofs may be any members'. One audit runs at a time, for ten seconds at most.
    pub async fn audit(
        &self,
        proofs: Vec<Attestation>,
        challenge: Challenge,
    ) -> Result<Audit, Error> {
        let network = self.network_file();
        let checking = self.read(move |_, _| {
            Ok(Question::new(&network, &challenge, &proofs).map(|it| (it, challenge, proofs)))
        });
        let (question, challenge, proofs) = checking.await?.map_err(Error::Audit)?;
        match self.request(1, &self.addresses().quorum, question).await? {
            Ok(Answer::Audited(signature)) => Ok(Audit::new(challenge, proofs, signature)),
            Ok(_) => unreachable!("the Quorum answers an audit with its signature"),
            Err(denial) => Err(self.explain(denial)),
        }
    }

    pub(crate) fn explain_audit(&self, failure: AuditFailure) -> Error {
        let name = |member| self.board().history.name(member).to_string();
        match failure {
            AuditFailure::Removed(account) => Error::Audit(AuditError::Removed(name(account))),
            AuditFailure::Outdated { account, proved, voted } => {
                Error::Audit(AuditError::outdated(name(account), proved, voted))
            }
            AuditFailure::Unsigned(voters) => Error::Unavailable(format!(
                "too few voters have signed the audit. These are away, run a release without audits, or know of a later update: {}",
                voters.into_iter().map(name).collect::<Vec<_>>().join(", ")
            )),
        }
    }
}
