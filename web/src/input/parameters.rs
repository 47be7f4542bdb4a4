//! How the OpenAPI document describes the headers and the path segment that routes share.

use utoipa::IntoParams;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{ObjectBuilder, Required, Type};

pub fn text() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String)
}

pub fn header(name: &str, description: &str, schema: ObjectBuilder) -> Parameter {
    let parameter = ParameterBuilder::new().name(name).description(Some(description));
    parameter.parameter_in(ParameterIn::Header).schema(Some(schema)).build()
}

pub struct IdempotencyKeyHeader;

impl IntoParams for IdempotencyKeyHeader {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let description = "Makes a retry safe: the same key and request never pay twice. It has up \
            to 255 bytes, and is the same key bare or as a quoted string.";
        vec![header("Idempotency-Key", description, text().min_length(Some(1)))]
    }
}

pub struct PreferHeader;

impl IntoParams for PreferHeader {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let description = "`wait=SECONDS`: when to answer 202. The default is 30, the most 300. \
            Anything unusable is ignored.";
        vec![header("Prefer", description, text().examples(["wait=10"]))]
    }
}

pub struct TransferIdPath;

impl IntoParams for TransferIdPath {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        let id = ParameterBuilder::new().name("id").parameter_in(ParameterIn::Path);
        let schema = text().pattern(Some("^[0-9a-fA-F]{32}$"));
        vec![id.required(Required::True).schema(Some(schema)).build()]
    }
}
