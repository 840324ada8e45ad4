from brainbundles.bundle.failures import DEBUG_VARIABLE, describe, one_line, report_error, unwrapped_errors, user_error
