"""Operations on a batch's rows that several steps share."""
